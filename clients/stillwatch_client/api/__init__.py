"""A typed client for the service's HTTP API."""

from stillwatch_client.api.client import ApiError, Client
from stillwatch_client.api.replies import Camera, Change, Event, Fetch, Gap, Span, Timeline, Token, Zone

__all__ = ["ApiError", "Camera", "Change", "Client", "Event", "Fetch", "Gap", "Span", "Timeline", "Token", "Zone"]
