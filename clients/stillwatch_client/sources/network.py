"""Cameras that speak RTSP, or MJPEG over HTTP."""

import errno
import time
from collections.abc import Generator, Iterator
from contextlib import nullcontext

import av
from av.container import InputContainer

from stillwatch_client.sources.address import CameraUrl
from stillwatch_client.sources.camera import ALIVE_PARTS, SILENCE_S, CameraSource
from stillwatch_client.sources.decoding import LiveDecoder, watch_losses
from stillwatch_client.sources.packetiser import Packetiser, has_originals
from stillwatch_codec.frame import Frame

SCHEMES = ("rtsp", "rtsps", "http", "https")

_LONGEST_RTSP_LOGIN = 127  # FFmpeg cuts off the rest, and the camera then blames the password
_STILLS = ("image2", "jpeg_pipe", "png_pipe")
_CLOSED = "the camera closed the connection"
_CAUSES: dict[type[av.FFmpegError], str] = {
    av.HTTPUnauthorizedError: "the camera refused the user name or password",
    av.HTTPForbiddenError: "the camera does not let this user see the stream",
    av.HTTPNotFoundError: "the camera has no stream at this path",
    av.HTTPBadRequestError: "the camera did not understand the request; check the path",
    av.HTTPServerError: "the camera reports an error of its own; it may have too many viewers",
    av.error.ConnectionRefusedError: "connection refused; check the port, and that the camera's stream is switched on",
    av.error.ConnectionResetError: _CLOSED,
    av.error.EOFError: _CLOSED,
    av.error.TimeoutError: "the camera has sent nothing in time",
    av.ExitError: "the camera has sent nothing in time",
    av.InvalidDataError: "the camera has sent nothing, or nothing that is a video stream",
}


class NetworkSource(CameraSource):
    is_network_camera = True

    def __init__(
        self, url: CameraUrl, username: str | None = None, password: str | None = None, silence_s: float = SILENCE_S
    ) -> None:
        super().__init__(url.redacted, silence_s)
        self._urls = url.spellings(username, password)
        self._may_use_udp = url.scheme == "rtsp"
        self._is_http = url.scheme.startswith("http")
        self._udp = self._bare_jpegs = False
        if not self._is_http and min(map(_login_bytes, self._urls)) > _LONGEST_RTSP_LOGIN:
            raise self._trouble(f"user:password may have at most {_LONGEST_RTSP_LOGIN} bytes when percent-encoded")

    def _capture(self) -> Generator[Frame | None, None, None]:
        bytes_before, demuxer = self.bytes_received, None
        try:
            with self._connect() as container:
                demuxer = container.format.name
                yield from self._frames(container)
        except av.FFmpegError as error:
            # FFmpeg's reader of parts is the prompter, but a stray line or a JPEG that holds "\r\n--" stops it.
            if self._is_http and isinstance(error, av.InvalidDataError) and demuxer in (None, "mpjpeg"):
                self._bare_jpegs = not self._bare_jpegs
            raise self._trouble(_cause(error, opened=demuxer is not None)) from None  # its own text holds the password
        finally:
            # Some cameras agree to a transport and then send nothing over it.
            if self._may_use_udp and demuxer and self.bytes_received == bytes_before:
                self._udp = not self._udp

    def _connect(self) -> InputContainer:
        try:
            return self._sign_in()
        except av.FFmpegError as error:
            if not self._may_use_udp or error.errno != errno.EPROTONOSUPPORT:
                raise
        self._udp = not self._udp
        return self._sign_in()

    def _sign_in(self) -> InputContainer:
        try:
            return self._open(self._urls[0])
        except av.HTTPUnauthorizedError:
            if len(self._urls) == 1:
                raise
        self._urls.reverse()
        return self._open(self._urls[0])

    def _open(self, url: str) -> InputContainer:
        options = {
            "rtsp_transport": "udp" if self._udp else "tcp",
            "allowed_media_types": "video+audio" if self.takes_sound else "video",
            "protocol_whitelist": "tcp,tls,udp,rtp,http,https,crypto",  # a playlist must not name local files
            "http_proxy": "",  # or the environment's proxy is sent the camera's password
            "tls_verify": "0",  # cameras sign their own certificates
            "probesize": "32",
            "analyzeduration": "0",
            "buffer_size": str(4 << 20),  # room for a key frame that comes in one burst
            "timeout": str(round(self._silence_s * 1e6)),
        }
        format = "mjpeg" if self._bare_jpegs else None
        return av.open(
            url, format=format, container_options=options, timeout=self._silence_s, metadata_errors="replace"
        )

    def _frames(self, container: InputContainer) -> Iterator[Frame | None]:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise self._trouble("the stream holds no video that can be decoded")
        if self.tap and has_originals(container):
            return (yield from self._originals(container))
        stream = container.streams.video[0]
        # FFmpeg makes up the stamps of a stream of JPEGs.
        decoder = LiveDecoder(stream, trust_stamps=container.format.name not in ("mpjpeg", "mjpeg"))
        with watch_losses() if self._udp else nullcontext(lambda: False) as lost:
            for packet in container.demux(stream):
                self.bytes_received += packet.size
                if self.wants_pictures:
                    yield from decoder.decode(packet, after_loss=lost())
                else:
                    self._worked_s = time.monotonic()
                    yield None
        if container.format.name in _STILLS:
            raise self._trouble("this address gives one picture, not a stream")

    def _originals(self, container: InputContainer) -> Iterator[None]:
        packetiser, alive_s = Packetiser(container, self.takes_sound), 0.0
        with watch_losses() if self._udp else nullcontext(lambda: False) as lost:
            for packet in container.demux(packetiser.streams):
                self.bytes_received += packet.size
                is_video = packet.stream is packetiser.streams[0]
                self._give_originals(packetiser.take(packet, is_video and lost()))
                if is_video and time.monotonic() - alive_s > self._silence_s / ALIVE_PARTS:
                    alive_s = time.monotonic()
                    yield None


def _login_bytes(url: str) -> int:
    return len(url.split("/")[2].rpartition("@")[0])


def _cause(error: av.FFmpegError, *, opened: bool) -> str:
    if error.errno == errno.EIO:  # a name that is unknown, a failed TLS handshake, or a reply that ends early
        return _CLOSED if opened else "no stream came; check the host name, the scheme and the path"
    return _CAUSES.get(type(error)) or f"the connection failed: {error.strerror}"
