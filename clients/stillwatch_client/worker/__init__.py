"""Runs beside a camera: reads it, encodes it, and gets every packet to the service."""
