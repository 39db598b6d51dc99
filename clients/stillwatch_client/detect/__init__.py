"""What happens in front of a camera: motion, objects, lighting and tampering. It has no clock and no Redis."""
