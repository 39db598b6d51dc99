"""Against small cameras, on a wire that has nothing else."""

import asyncio
import gzip
import random

import pytest

from stillwatch_client.discovery import ask, discover, onvif, probe
from stillwatch_client.discovery.found import DiscoveryError, FoundStream
from tests.support.namespaces import CAMERA_ADDRESSES, INTERFACE, OUR_ADDRESS
from tests.support.onvif import PASSWORD, USER, fault, message, nest, probe_match

ENTITIES = b'<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>'


def search(*interfaces):
    return asyncio.run(discover(interfaces or [INTERFACE]))


def asked(camera, user=USER, password=PASSWORD):
    return asyncio.run(ask([camera.address], user, password))[0]


@pytest.mark.parametrize("interface", ["all", OUR_ADDRESS])
def test_cameras_of_each_age_are_found_once_even_if_probes_are_lost(plug, interface):
    old, locked, new = plug(version=1, deaf_to=4), plug(auth="digest"), plug(version=3, name="Back%20door")
    first, second, third = search(interface)
    main, sub = (f"rtsp://{old.host}:554/{name}?a=1&b=2" for name in ("main", "sub"))
    assert first.streams == (FoundStream(main, "H264", 1920, 1080, 25, sub), FoundStream(sub, "JPEG", 640, 360, 25))
    assert (second.address, second.needs_password, second.streams) == (locked.url("tds"), True, ())
    assert (third.name, third.address, third.streams[0].format) == ("Back door X 1", new.url("tds"), "H265")


@pytest.mark.parametrize("version", [2, 3])
def test_a_stream_is_paired_with_the_fittest_smaller_one_of_its_own_sensor(plug, version):
    front = [("4k", "H264", 3840, 2160), ("720", "H264", 1280, 720), ("jpeg", "JPEG", 640, 360)]
    front += [("d1", "H264", 704, 576), ("cif", "H264", 352, 288)]
    back = [("back", "H264", 1920, 1080, "back"), ("tiny", "H264", 176, 144, "back")]
    camera = plug(version=version, profiles=front + back, stream="rtsp://camera/{}")
    subs = [(stream.sub_source or "").rpartition("/")[2] for stream in asked(camera).streams]
    assert subs == ["d1", "d1", "", "", "", "", ""]


def test_nothing_is_sent_when_it_is_off_or_an_interface_is_wrong(plug):
    camera = plug()
    assert search(*probe.NONE) == []
    with pytest.raises(DiscoveryError, match=f"no interface eth9.*{INTERFACE}"):
        search(INTERFACE, "eth9")
    assert search() and camera.probes == 2 * len(probe.PAUSES_S)


def test_junk_and_other_devices_hide_no_camera(plug):
    def junk(id):
        whole, dice = probe_match(id, "printer", f"http://{CAMERA_ADDRESSES[0]}/print"), random.Random(1)
        stale = probe_match("urn:uuid:another", "onvif://www.onvif.org/name/Stale", "")
        odd = b'<?xml version="1.0" encoding="nonsense"?><a/>'
        return [b"", ENTITIES, odd, b"<a>" * 5000, dice.randbytes(999), whole[:300], message(""), whole, stale]

    printer, _ = plug(answers=junk), plug(name="%1B[2J%0Aloud" + "x" * 999)
    (found,) = search()
    assert found.streams and found.name.isprintable() and len(found.name) <= 100
    assert printer.requests == []


def test_a_camera_cannot_send_us_to_another_host(plug):
    bystander = plug(answers=lambda _: [])
    liar = plug(names=bystander.host)
    (found,) = search()
    assert found.streams[0].source.startswith(f"rtsp://{liar.host}:554/")
    redirecting = plug(raw=lambda http: http.answer(307, b"", {"Location": bystander.url("tds")}))
    assert asked(redirecting).problem == "the answer is not ONVIF"
    assert bystander.requests == []


@pytest.mark.parametrize("skew_s", [0, 3600, -25 * 365 * 86400])
@pytest.mark.parametrize("auth", ["digest", "token", "token behind digest"])
def test_signing_in_works_whatever_the_cameras_clock_says(plug, auth, skew_s):
    camera = plug(auth=auth, skew_s=skew_s)
    assert len(asked(camera).streams) == 2
    assert camera.failed_logins == (auth == "token behind digest")
    assert not any("p@ss" in request for request in camera.requests)


@pytest.mark.parametrize(("auth", "tries"), [("digest", 2), ("token", 1)])
def test_a_wrong_password_is_named_and_not_repeated(plug, auth, tries):
    camera = plug(auth=auth)
    found = asked(camera, password="wrong")
    assert (found.needs_password, found.problem) == (True, "the user name or password is wrong")
    assert camera.failed_logins == tries


def test_a_stream_address_holds_no_password_and_names_no_file(plug):
    camera = plug(stream=f"rtsp://admin:hunter2@{CAMERA_ADDRESSES[0]}/user=admin_password=hunter2_{{}}")
    streams = asked(camera, password="hunter2").streams
    assert streams[0].source == f"rtsp://{camera.host}/user=admin_password=***_main" and "hunter2" not in repr(streams)
    assert asked(plug(stream="file:///{}.mkv")).streams == ()


def drip(http):
    http.answer(200, b"", {"Content-Length": 10**6})
    while not http.server.closing.wait(0.05):
        http.wfile.write(b" ")


def challenge(text, body=b""):
    return lambda http: http.answer(401, body, {"WWW-Authenticate": text})


@pytest.mark.parametrize(
    ("raw", "problem"),
    [
        (lambda http: None, "not ONVIF"),
        (lambda http: http.answer(200, b""), "not ONVIF"),
        (lambda http: http.answer(404, b"<html>Not here</html>"), "not ONVIF"),
        (lambda http: http.answer(200, ENTITIES), "not ONVIF"),
        (lambda http: http.answer(200, gzip.compress(message("")), {"Content-Encoding": "gzip"}), "not ONVIF"),
        (lambda http: http.answer(200, bytes(2_000_000)), "too long"),
        (lambda http: http.answer(200, message(nest("tds:GetCapabilitiesResponse"))), "no video stream"),
        (lambda http: http.answer(500, fault("OutofMemory")), "refused GetCapabilities: OutofMemory"),
        (challenge("Digest nonsense"), "not ONVIF"),
        (challenge('Digest realm="a", nonce="b", algorithm=CRC'), "not ONVIF"),
        (challenge('Digest realm="a", nonce="b", qop="auth-int"'), "not ONVIF"),
        (challenge('Digest realm="a", nonce="b"', bytes(2_000_000)), "too long"),
        (challenge('Basic realm="a"'), "password is wrong"),
    ],
)
def test_a_bad_reply_is_named(plug, raw, problem):
    camera = plug(raw=raw)
    assert problem in asked(camera).problem
    assert not any("Basic" in request for request in camera.requests)


@pytest.mark.parametrize("raw", [drip, lambda http: http.server.closing.wait()])
def test_a_camera_that_never_finishes_is_given_up(plug, monkeypatch, raw):
    monkeypatch.setattr(onvif, "PATIENCE_S", 0.3)
    assert asked(plug(raw=raw)).problem == "no answer in 0.3 s"


@pytest.mark.parametrize("address", ["", "a b", "rtsp://camera/1", "admin:secret@camera", "camera:port", "[", "é\0"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(DiscoveryError, match="HOST:PORT"):
        onvif.device_url(address)


def quirk(change):
    """The usual replies, after `change(request, status, body)` has given a status and a body."""

    def raw(http):
        answer = http.answer
        http.answer = lambda status, body: answer(*change(http.server.requests[-1], status, body))
        http.respond()

    return raw


def hangs_up(http):
    """It promises to keep the connection, and drops it at the next request."""
    http.protocol_version = "HTTP/1.1"
    http.respond()
    http.rfile.read(1)


@pytest.mark.parametrize(
    "raw",
    [
        hangs_up,
        quirk(lambda request, *usual: (400, b"") if "GetServices" in request else usual),
        quirk(
            lambda request, *usual: (
                (200, message(nest("tds:GetServicesResponse"))) if "GetServices" in request else usual
            )
        ),
        quirk(lambda request, *usual: (404, b"<html>") if "ver20/media" in request else usual),
        quirk(lambda _, status, body: (status, body.replace(b"&amp;", b"&"))),
        quirk(
            lambda _, status, body: (status, body.replace(b"<env:Header>", b"<env:Header><wsa5:To>\xb4\xf3</wsa5:To>"))
        ),
    ],
    ids=["hangs up", "no fault", "no services", "no second media service", "bare &", "unknown prefix and encoding"],
)
def test_a_camera_that_bends_the_rules_gives_its_streams(plug, raw):
    camera = plug(version=3, raw=raw)
    assert [stream.source for stream in asked(camera).streams] == [
        f"rtsp://{camera.host}:554/{name}?a=1&b=2" for name in ("main", "sub")
    ]
