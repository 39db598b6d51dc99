"""Builds the parts of the service, wires them together, and runs them."""
