"""Asks an ONVIF camera for its streams."""

import asyncio
import math
import re
from contextlib import aclosing, suppress
from dataclasses import replace
from functools import partial
from urllib.parse import quote, urlsplit
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import httpx

from stillwatch_client.discovery import soap
from stillwatch_client.discovery.device import DEVICE, Device, NotAuthorized
from stillwatch_client.discovery.found import DiscoveryError, FoundCamera, FoundStream, label
from stillwatch_client.sources.address import HIDDEN

PATIENCE_S = 10.0  # for all that one camera is asked
MOST_PROFILES = 64
_BEST_SUB_WIDTH, _LEAST_SUB_WIDTH = 640, 320  # wider costs more to decode; narrower misses what is far away

_MEDIA, _MEDIA2 = "http://www.onvif.org/ver10/media/wsdl", "http://www.onvif.org/ver20/media/wsdl"
_SCHEMA = 'xmlns="http://www.onvif.org/ver10/schema"'
# For each media service: the arguments of GetProfiles, and those of GetStreamUri before the profile. Only the newer
# service can describe H.265, so it comes first.
_ARGUMENTS = {
    _MEDIA2: ("<Type>VideoSource</Type><Type>VideoEncoder</Type>", "<Protocol>RtspUnicast</Protocol>"),
    _MEDIA: (
        "",
        f"<StreamSetup><Stream {_SCHEMA}>RTP-Unicast</Stream>"
        f"<Transport {_SCHEMA}><Protocol>RTSP</Protocol></Transport></StreamSetup>",
    ),
}


def device_url(address: str) -> str:
    """From HOST, HOST:PORT or a whole URL."""
    url = address.strip() if "://" in address else f"http://{address.strip()}"
    with suppress(ValueError, httpx.InvalidURL):
        parts = urlsplit(url)
        if parts.hostname and "@" not in url and soap.on_host(url, parts.hostname) and httpx.URL(url).host:
            return url if parts.path.strip("/") else parts._replace(path="/onvif/device_service").geturl()
    raise DiscoveryError("a camera's address is HOST, HOST:PORT or an http:// URL, with no user or password in it")


async def describe(url: str, user: str | None = None, password: str | None = None, name: str = "") -> FoundCamera:
    """Whatever the camera does, this returns within PATIENCE_S."""
    camera = FoundCamera("onvif", name or urlsplit(url).hostname or "", url)
    try:
        async with aclosing(Device(user, password)) as device, asyncio.timeout(PATIENCE_S):
            streams = await _streams(device, url)
        return replace(camera, streams=tuple(_without(password, stream) for stream in streams))
    except NotAuthorized:
        problem = "the user name or password is wrong" if user else "it needs a user name and password"
        return replace(camera, needs_password=True, problem=problem)
    except TimeoutError:
        problem = f"no answer in {PATIENCE_S:g} s"
    except httpx.ConnectError:
        problem = "cannot connect; is ONVIF switched on, and is that its port?"
    except DiscoveryError as error:
        problem = str(error)
    except (httpx.HTTPError, ValueError, OverflowError, LookupError, NotImplementedError):
        problem = soap.NOT_ONVIF  # all but the first come of a malformed digest challenge or clock
    return replace(camera, problem=problem)


async def _streams(device: Device, url: str) -> list[FoundStream]:
    await device.learn_clock(url)
    failure = DiscoveryError("it offers no video stream")
    for service, media_url in (await _media_services(device, url)).items():
        sensors: dict[FoundStream, str] = {}
        try:
            reply = await device.call(media_url, service, "GetProfiles", _ARGUMENTS[service][0])
        except DiscoveryError as error:
            failure = error
            continue
        for profile in reply.findall(".//Profiles")[:MOST_PROFILES]:
            try:
                if stream := await _stream(device, service, media_url, profile):
                    sensors[stream] = soap.text(profile, "SourceToken")
            except DiscoveryError as error:
                failure = error
        if sensors:
            return [_paired(stream, sensors) for stream in sensors]
    raise failure


def _paired(main: FoundStream, sensors: dict[FoundStream, str]) -> FoundStream:
    """A recorder, or a camera with several lenses, lists the streams of all its sensors together."""

    def unfitness(stream: FoundStream) -> float:
        is_jpeg = "JPEG" in (stream.format or "").upper()  # it cannot be handed to a browser as it is
        return abs(math.log2((stream.width or _BEST_SUB_WIDTH) / _BEST_SUB_WIDTH)) + is_jpeg / 2

    smaller = [
        stream
        for stream, sensor in sensors.items()
        if sensor == sensors[main] and stream.source != main.source
        if _LEAST_SUB_WIDTH <= (stream.width or 0) < (main.width or 0)
    ]
    best = min([main, *smaller], key=unfitness)
    return main if best is main else replace(main, sub_source=best.source)


async def _media_services(device: Device, url: str) -> dict[str, str]:
    offered = {}
    with suppress(DiscoveryError):
        reply = await device.call(url, DEVICE, "GetServices", "<IncludeCapability>false</IncludeCapability>")
        offered = {soap.text(entry, "Namespace"): soap.text(entry, "XAddr") for entry in reply.iter("Service")}
    if not any(map(offered.get, _ARGUMENTS)):  # it is older than ONVIF 2.0, and may say so in any way
        reply = await device.call(url, DEVICE, "GetCapabilities", "<Category>Media</Category>")
        offered = {_MEDIA: soap.text(reply, "Media/XAddr")}
    host = urlsplit(url).hostname or ""
    return {service: there for service in _ARGUMENTS if (there := soap.on_host(offered.get(service, ""), host))}


async def _stream(device: Device, service: str, url: str, profile: Element) -> FoundStream | None:
    encoder = next((part for part in profile.iter() if part.tag.startswith("VideoEncoder")), None)
    if encoder is None:
        return None
    token = f"<ProfileToken>{escape(profile.get('token', ''))}</ProfileToken>"
    reply = await device.call(url, service, "GetStreamUri", _ARGUMENTS[service][1] + token)
    source = soap.on_host(soap.text(reply, "Uri"), urlsplit(url).hostname or "", ("rtsp", "rtsps"))
    width, height, fps = (_number(encoder, path) for path in ("Width", "Height", "FrameRateLimit"))
    format = label(soap.text(encoder, "Encoding")) or None
    return FoundStream(source, format, int(width) or None, int(height) or None, fps or None) if source else None


def _number(element: Element, path: str) -> float:
    digits = re.fullmatch(r"[0-9]{1,5}(\.[0-9]+)?", soap.text(element, path))
    return round(float(digits[0]), 2) if digits else 0


def _without(password: str | None, stream: FoundStream) -> FoundStream:
    """Some cameras write the password into the stream's path."""
    if not password:
        return stream
    spellings = "|".join(map(re.escape, (password, quote(password, safe=""))))
    field = rf"((?i:pass|pwd)[a-zA-Z]*=)(?:{spellings})"
    hide = partial(re.sub, field, rf"\1{HIDDEN}")
    return replace(stream, source=hide(stream.source), sub_source=stream.sub_source and hide(stream.sub_source))
