"""The workers that the service runs itself, for cameras with a source."""
