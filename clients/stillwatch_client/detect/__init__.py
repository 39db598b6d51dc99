"""What happens in front of a camera: motion, lighting and tampering. It has no clock and no Redis."""
