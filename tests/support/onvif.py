"""An ONVIF camera that is strict about what it is asked, and misbehaves on request. Only for a private wire."""

import base64
import hashlib
import socket
import threading
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pytest

from stillwatch_client.discovery import probe
from stillwatch_client.sources import usb
from tests.support.namespaces import CAMERA_ADDRESSES, private_wire

USER, PASSWORD = "ad&min", "p@ss<#w/é"
SPACES = {
    "env": "http://www.w3.org/2003/05/soap-envelope",
    "wsa": "http://schemas.xmlsoap.org/ws/2004/08/addressing",
    "wsd": "http://schemas.xmlsoap.org/ws/2005/04/discovery",
    "wsse": "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd",
    "wsu": "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd",
    "tt": "http://www.onvif.org/ver10/schema",
    "tds": "http://www.onvif.org/ver10/device/wsdl",
    "trt": "http://www.onvif.org/ver10/media/wsdl",
    "tr2": "http://www.onvif.org/ver20/media/wsdl",
}
_GROUP = "239.255.255.250"


def nest(path, content=""):
    for tag in reversed(path.split("/")):
        content = f"<{tag}>{content}</{tag}>"
    return content


def message(body, header=""):
    spaces = " ".join(f'xmlns:{prefix}="{space}"' for prefix, space in SPACES.items())
    return f"<env:Envelope {spaces}>{nest('env:Header', header)}{nest('env:Body', body)}</env:Envelope>".encode()


def fault(code):
    subcode = nest("env:Code/env:Subcode/env:Value", f"ter:{code}")
    return message(nest("env:Fault", subcode + nest("env:Reason/env:Text", code)))


def probe_match(id, scopes, addresses):
    match = nest("wsd:Scopes", scopes) + nest("wsd:XAddrs", addresses)
    return message(nest("wsd:ProbeMatches/wsd:ProbeMatch", match), nest("wsa:RelatesTo", id))


class OnvifCamera(ThreadingHTTPServer):
    """`auth` is None, "digest", "token", or "token behind digest", which offers digests and takes none.

    `version` 1 knows no GetServices, and 3 has the second media service. `names` is the host in what it says.
    `answers(id)` replaces its datagrams, and `raw(handler)` its HTTP replies.
    """

    def __init__(self, host, name="Gate", auth=None, version=2, skew_s=0, names=None, deaf_to=0, **replaced):
        self.auth, self.version, self.skew, self.deaf_to = auth, version, timedelta(seconds=skew_s), deaf_to
        self.host, self.names, self.name = host, names or host, name
        self.answers, self.raw = replaced.get("answers", self._match), replaced.get("raw")
        self.stream = replaced.get("stream", f"rtsp://{self.names}:554/{{}}?a=1&b=2")
        self.profiles = replaced.get("profiles")
        self.requests, self.probes, self.failed_logins, self.nonces = [], 0, 0, set()
        self.closing = threading.Event()
        self._group, self._unicast = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        self._group.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._group.bind((_GROUP, 3702))
        self._group.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(_GROUP) + socket.inet_aton(host))
        self._group.settimeout(0.02)
        self._unicast.bind((host, 0))
        super().__init__((host, 0), _Handler)
        self.address = f"{host}:{self.server_port}"
        self._listener = threading.Thread(target=self._answer_probes, daemon=True)
        self._listener.start()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def server_bind(self):
        self.socket.bind(self.server_address)  # without looking up its own name
        self.server_port = self.socket.getsockname()[1]

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self._listener.join()
        for opened in (self.socket, self._group, self._unicast):
            opened.close()

    def url(self, service):
        return f"http://{self.names}:{self.server_port}/onvif/{service}"

    def _match(self, id):
        scopes = f"onvif://www.onvif.org/name/{self.name} onvif://www.onvif.org/hardware/X%201"
        return [probe_match(id, scopes, self.url("tds"))]

    def _answer_probes(self):
        while not self.closing.is_set():
            with suppress(TimeoutError):
                data, sender = self._group.recvfrom(65536)
                asked, self.probes = ElementTree.fromstring(data), self.probes + 1
                wanted = "dn:NetworkVideoTransmitter" if self.version < 3 else "tds:Device"
                if self.probes > self.deaf_to and asked.findtext("env:Body/wsd:Probe/wsd:Types", "", SPACES) == wanted:
                    for answer in self.answers(asked.findtext("env:Header/wsa:MessageID", "", SPACES)):
                        self._unicast.sendto(answer, sender)

    def reply(self, service, request):
        """The content of the response, or None for what it does not do."""
        space, _, operation = request.tag[1:].partition("}")
        if space != SPACES[service]:
            return None
        if operation == "GetSystemDateAndTime":
            now = datetime.now(UTC) + self.skew
            units = {"Time": ("Hour", "Minute", "Second"), "Date": ("Year", "Month", "Day")}
            parts = (
                nest(f"tt:{part}", "".join(nest(f"tt:{unit}", getattr(now, unit.lower())) for unit in units[part]))
                for part in units
            )
            return nest("tds:SystemDateAndTime/tt:UTCDateTime", "".join(parts))
        if operation == "GetServices" and self.version > 1:
            entries = [
                nest("tds:Namespace", SPACES[name]) + nest("tds:XAddr", self.url(name))
                for name in ("tds", "trt", "tr2")[: self.version]
            ]
            return "".join(nest("tds:Service", entry) for entry in entries)
        if operation == "GetCapabilities":
            return nest("tds:Capabilities/tt:Media/tt:XAddr", self.url("trt"))
        if operation == "GetProfiles":
            profiles = [("main", "H265" if service == "tr2" else "H264", 1920, 1080), ("broken", "H264", 1, 1)]
            profiles = self.profiles or [*profiles, ("sub", "JPEG", 640, 360)]
            return "".join(_profile(service, *entry) for entry in profiles) + f'<{service}:Profiles token="sound"/>'
        return self._stream_uri(service, request) if operation == "GetStreamUri" else None

    def _stream_uri(self, service, request):
        token = request.findtext(f"{service}:ProfileToken", "", SPACES)
        protocol = "tr2:Protocol" if service == "tr2" else "trt:StreamSetup/tt:Transport/tt:Protocol"
        if token in ("broken", "sound", "") or request.findtext(protocol, "", SPACES) not in ("RTSP", "RtspUnicast"):
            return None
        return nest("tr2:Uri" if service == "tr2" else "trt:MediaUri/tt:Uri", escape(self.stream.format(token)))

    def accepts_token(self, token):
        user, digest, nonce, created = (
            token.findtext(path, "", SPACES) for path in ("wsse:Username", "wsse:Password", "wsse:Nonce", "wsu:Created")
        )
        expected = hashlib.sha1(base64.b64decode(nonce) + created.encode() + PASSWORD.encode()).digest()
        is_fresh = abs(datetime.fromisoformat(created) - datetime.now(UTC) - self.skew) < timedelta(seconds=60)
        is_new, self.nonces = nonce not in self.nonces, self.nonces | {nonce}
        return user == USER and base64.b64decode(digest) == expected and is_fresh and is_new


def _profile(service, token, encoding, width, height, sensor="lens"):
    size = nest("tt:Resolution", nest("tt:Width", width) + nest("tt:Height", height))
    encoder = nest("tt:Encoding", encoding) + size + nest("tt:RateControl/tt:FrameRateLimit", 25)
    path = "tr2:Configurations/tr2:VideoEncoder" if service == "tr2" else "tt:VideoEncoderConfiguration"
    source = nest(path.replace("VideoEncoder", "VideoSource"), nest("tt:SourceToken", sensor))
    return f'<{service}:Profiles token="{token}">{source}{nest(path, encoder)}</{service}:Profiles>'


def _md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        camera, data = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        camera.requests.append(str(self.headers) + data.decode())
        self.data = data
        with suppress(OSError):
            (camera.raw or _Handler.respond)(self)

    def respond(self):
        camera, envelope = self.server, ElementTree.fromstring(self.data)
        request, service = envelope.find("env:Body/*", SPACES), self.path.rpartition("/")[2]
        service, operation = service.replace("device_service", "tds"), request.tag.partition("}")[2]
        if camera.auth and operation != "GetSystemDateAndTime" and not self._is_signed_in(envelope):
            if camera.auth == "token":
                self.answer(400, fault("NotAuthorized"))
            else:
                self.answer(401, b"", {"WWW-Authenticate": 'Digest realm="camera", nonce="abc", qop="auth"'})
        elif (content := camera.reply(service, request)) is None:
            self.answer(400, fault("ActionNotSupported"))
        else:
            self.answer(200, message(nest(f"{service}:{operation}Response", content)))

    def _is_signed_in(self, envelope):
        token, digest = envelope.find(".//wsse:UsernameToken", SPACES), self.headers["Authorization"]
        if self.server.auth != "digest":
            accepted = token is not None and not digest and self.server.accepts_token(token)
        elif accepted := bool(digest) and token is None:
            said = parse_keqv_list(parse_http_list(digest.removeprefix("Digest ")))
            secret, target = _md5(USER, "camera", PASSWORD), _md5("POST", self.path)
            accepted = said["response"] == _md5(secret, "abc", said["nc"], said["cnonce"], "auth", target)
        self.server.failed_logins += not accepted and (token is not None or bool(digest))
        return accepted

    def answer(self, status, body, headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module", autouse=True)
def wire():
    """Every test of a module that imports this runs on the private wire."""
    with private_wire() as far_host:
        yield far_host


@pytest.fixture
def plug(wire, monkeypatch, tmp_path):
    """Plugs in a camera at the next address."""
    monkeypatch.setattr(probe, "PAUSES_S", (0.05, 0.05, 1))
    monkeypatch.setattr(usb, "DEVICES", tmp_path)
    addresses = iter(CAMERA_ADDRESSES)
    with ExitStack() as cameras:

        def plug(**options):
            with wire():
                return cameras.enter_context(OnvifCamera(next(addresses), **options))

        yield plug
