"""Every setting, once. `[limits] connections` is also STILLWATCH_LIMITS_CONNECTIONS and --limits-connections."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from stillwatch.config import notifications, values
from stillwatch_client.common.tracks import (
    ORIGINALS,
    ORIGINALS_HELP,
    RING_AGE_HELP,
    RING_SIZE_HELP,
    SOUND_HELP,
    Originals,
)
from stillwatch_client.common.units import positive
from stillwatch_client.rtc.network import IceServer, Network, parse_ports
from stillwatch_codec.errors import SettingsError
from stillwatch_codec.settings import Settings

_MODE = values.one_of("events", "continuous")


class Option(NamedTuple):
    help: str
    parse: values.Parser
    secret: bool  # it has no flag, since anyone on the machine can read a command line
    default: object  # as a user would write it


def option(default: object, help: str, parse: values.Parser = values.word, *, secret: bool = False) -> Any:
    parsed = None if default is None else parse(default)
    return field(default=parsed, repr=not secret, metadata={"option": Option(help, parse, secret, default)})


@dataclass(frozen=True)
class Limits:
    connections: int = option(1000, "open WebSockets of workers and viewers together", values.whole(1, 1_000_000))
    cameras: int = option(1000, "cameras that the service knows", values.whole(1, 1_000_000))
    pixels: int = option(8192 * 4320, "pixels in a camera's frame", values.whole(1, 8192 * 4320))
    packet: int = option("128MB", "the size of one coded frame", values.size)
    fps: float = option(240, "live frames a second from one camera, over 10 seconds", positive)
    request: int = option("256kB", "the size of an HTTP request's body", values.size)
    sign_ins: int = option(10, "failed sign-ins a minute, for each address and each user", values.whole(1, 1_000_000))


@dataclass(frozen=True)
class Events:
    keep: float = option("90d", "how long events and their thumbnails are kept", values.duration)
    offline_after: float = option("3s", "how long a camera is offline before an event says so", values.duration)


@dataclass(frozen=True)
class Objects:
    model: Path | None = option(None, "label events with this ONNX model, in YOLOX's layout", values.path)


@dataclass(frozen=True)
class Alerts:
    retry: float = option("1d", "how long an alert waits for a receiver that is away", values.duration)


@dataclass(frozen=True)
class Webhook:
    urls: tuple[str, ...] = option("", "addresses that events are posted to", notifications.webhook_urls, secret=True)
    secret: bytes | None = option(None, "the key that signs each post", notifications.signing_key, secret=True)
    kinds: tuple[str, ...] = option(",".join(notifications.KINDS), "the kinds of event to post", notifications.kinds)
    updates: bool = option(False, "also post changes to an event that goes on, such as a new label", values.switch)
    retry: float = option("1d", "how long a message waits for a receiver that is away", values.duration)

    def __post_init__(self) -> None:
        if self.urls and not self.secret:
            raise SettingsError("webhook.urls needs webhook.secret, which signs each post: try `openssl rand -hex 24`")


@dataclass(frozen=True)
class Mqtt:
    url: str | None = option(None, "a broker to publish to: mqtt://HOST[:PORT], or mqtts://", notifications.broker_url)
    user: str | None = option(None, "the user name at the broker", values.text)
    password: str | None = option(None, "the password at the broker", values.text, secret=True)
    topic: str = option("stillwatch", "what every topic starts with", notifications.topic)
    home_assistant: bool = option(True, "announce the cameras to Home Assistant", values.switch)
    discovery_prefix: str = option("homeassistant", "where Home Assistant looks for them", notifications.topic)
    retry: float = option("1d", "how long a message waits for a broker that is away", values.duration)


@dataclass(frozen=True)
class TrackRecording:
    mode: str | None = option(None, "recording.mode for this track", _MODE)
    keep: float | None = option(None, "recording.keep for this track", values.duration)


@dataclass(frozen=True)
class Recording:
    mode: str | None = option(None, "keep only what is around `events`, or all of it: `continuous`", _MODE)
    quiet: float = option("1d", "with no mode given, how long video outside events is kept", values.duration)
    always: tuple[str, ...] = option("", "cameras that are recorded all the time, whatever the mode", values.words)
    before: float = option("5s", "how much is kept before an event", values.duration)
    after: float = option("5s", "how much is kept after an event", values.duration)
    keep: float = option("30d", "recordings older than this are removed", values.duration)
    size: int = option("50GB", "the oldest recordings are removed when all together take more", values.size)
    free: int = option("1GB", "the oldest recordings are removed when less disk than this is free", values.size)
    coded: TrackRecording = field(default_factory=TrackRecording)
    original: TrackRecording = field(default_factory=TrackRecording)
    fetch_events: tuple[str, ...] = option(
        "", "cameras whose workers are asked for each event's original", values.words
    )


@dataclass(frozen=True)
class Ring:
    size: int = option("10GB", RING_SIZE_HELP, values.size)
    age: float = option("7d", RING_AGE_HELP, values.duration)


@dataclass(frozen=True)
class LiveView:
    fps: int = option(30, "the display rate that smoothing fills up to", values.whole(1, 60))


@dataclass(frozen=True)
class CallLab:
    rooms: int = option(2, "calls that each replica carries at once", values.whole(1, 1000))
    invitation: float = option("2h", "how long an invitation to a call lasts", values.duration)


@dataclass(frozen=True)
class WebRtc:
    address: tuple[str, ...] = option("", "addresses or names by which others reach this machine", values.words)
    ports: range | None = option(
        None, "UDP ports to use, one for each connection, such as 50000-50100", lambda value: parse_ports(str(value))
    )
    ice_servers: tuple[IceServer, ...] = option(
        "",
        "stun:HOST[:PORT] and turn:USER:PASSWORD@HOST[:PORT] servers",
        lambda value: tuple(map(IceServer.parse, values.words(value))),
        secret=True,
    )

    def network(self, host: str) -> Network:
        return Network(host, self.ports, self.address, self.ice_servers)


@dataclass(frozen=True)
class Tls:
    certificate: Path | None = option(None, "serve HTTPS with this PEM file's chain of certificates", values.path)
    key: Path | None = option(None, "the private key's PEM file, unless the certificate's holds it", values.path)

    def __post_init__(self) -> None:
        if self.key and not self.certificate:
            raise SettingsError("tls.key needs tls.certificate")


@dataclass(frozen=True)
class Discovery:
    interfaces: tuple[str, ...] = option("all", "where to look for cameras: all, none, or interfaces", values.words)


@dataclass(frozen=True)
class CameraSource:
    """A `[cameras.NAME]` table. The codec's options stand in it directly."""

    source: str = option(None, "an address, a file, or a USB camera", values.source, secret=True)
    user: str | None = option(None, "the camera's user name, if it is not in the address", values.text)
    password: str | None = option(None, "the camera's password", values.text, secret=True)
    fps: float | None = option(None, "send at most this many frames a second", positive)
    codec: Settings = field(default_factory=Settings)
    sub_source: str | None = option(None, "the same camera's smaller stream", values.source, secret=True)
    originals: Originals | None = option(None, "as at the top level", values.one_of(*ORIGINALS))
    sound: bool | None = option(None, "as at the top level", values.switch)


@dataclass(frozen=True)
class Config:
    host: str = option("127.0.0.1", "the address to listen on; 0.0.0.0 is every interface")
    port: int = option(8420, "the port to listen on; 0 takes a free one", values.whole(0, 65535))
    data: Path = option(
        os.environ.get("XDG_DATA_HOME", "~/.local/share") + "/stillwatch",
        "the folder for recordings, thumbnails and the embedded Redis",
        values.path,
    )
    redis: str | None = option(
        None, "a Redis server to use instead of the embedded one", values.url("redis", "rediss", "unix")
    )
    admin_token: str | None = option(None, "the administrator's bearer token", secret=True)
    public_url: str | None = option(
        None, "the address that browsers use, behind a reverse proxy", values.url("http", "https")
    )
    trusted_proxies: tuple[str, ...] = option(
        "127.0.0.1,::1", "addresses whose X-Forwarded-For and -Proto headers are believed", values.words
    )
    session: float = option("30d", "how long a browser stays signed in", values.duration)
    spool: int = option("1GB", "the disk that each of the service's own workers may use in an outage", values.size)
    originals: Originals = option("auto", ORIGINALS_HELP, values.one_of(*ORIGINALS))
    sound: bool = option(False, SOUND_HELP, values.switch)
    log_level: str = option("info", "debug, info, warning or error", values.one_of("debug", "info", "warning", "error"))
    tls: Tls = field(default_factory=Tls)
    limits: Limits = field(default_factory=Limits)
    events: Events = field(default_factory=Events)
    objects: Objects = field(default_factory=Objects)
    alerts: Alerts = field(default_factory=Alerts)
    webhook: Webhook = field(default_factory=Webhook)
    mqtt: Mqtt = field(default_factory=Mqtt)
    recording: Recording = field(default_factory=Recording)
    ring: Ring = field(default_factory=Ring)
    live: LiveView = field(default_factory=LiveView)
    calls: CallLab = field(default_factory=CallLab)
    webrtc: WebRtc = field(default_factory=WebRtc)
    discovery: Discovery = field(default_factory=Discovery)
    codec: Settings = field(default_factory=Settings)
    cameras: Mapping[str, CameraSource] = field(default_factory=dict)

    def local_url(self, port: int) -> str:
        """Where a program on this machine reaches the service, once its port is known."""
        host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        scheme = "https" if self.tls.certificate else "http"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
