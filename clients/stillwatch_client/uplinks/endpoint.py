"""Where a worker sends, and as whom."""

from dataclasses import dataclass, field
from urllib.parse import urlsplit, urlunsplit

from stillwatch_client.common.names import check_camera_name
from stillwatch_client.common.trust import trusting
from stillwatch_codec.errors import SettingsError, StillwatchError

_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}


class Refused(StillwatchError):
    """The service will not take this worker, and trying again cannot change that."""


@dataclass(frozen=True)
class Endpoint:
    server: str
    camera: str
    token: str = field(repr=False)
    transport: str = "websocket"
    ca: str | None = None  # a PEM file of the certificates to trust, in place of the system's

    def __post_init__(self) -> None:
        check_camera_name(self.camera)
        if not (self.token.isascii() and self.token.isprintable()):
            raise SettingsError("the token holds characters that no token has: copy it again")
        is_secure = self.url("").startswith("https")
        if self.ca:
            trusting(self.ca)
            if not is_secure:
                raise SettingsError("a certificate to trust needs a server that starts with https://")

    def url(self, route: str) -> str:
        """The HTTP address of one of this camera's routes."""
        try:
            parts = urlsplit(self.server if "://" in self.server else f"http://{self.server}")
            valid = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            valid = False
        if not valid:
            raise SettingsError("the server must be an address such as http://host:8420, with no user or password")
        path = f"{parts.path.rstrip('/')}/api/v1/cameras/{self.camera}/{route}"
        return urlunsplit((_SCHEMES[parts.scheme], parts.netloc, path, "", ""))
