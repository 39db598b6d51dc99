import re

import pytest
from aioice import ice

from stillwatch.config.schema import WebRtc
from stillwatch.live import whep
from stillwatch_client.rtc.network import IceServer
from tests.support.live import CODEC, live_of, redis_url, socket_viewer, wait_unwatched
from tests.support.ports import free_udp_port
from tests.support.scenes import scene
from tests.support.service import Frames, running_service
from tests.support.waiting import wait_for
from tests.support.whep import SDP, new_player

FRAGMENT = {"Content-Type": "application/trickle-ice-sdpfrag"}
ENDPOINT = "cameras/gate/whep"


@pytest.fixture(scope="module", autouse=True)
def gate(service):
    with service.camera("gate", Frames(list(scene(40, 120, 80)), fps=30), **CODEC):
        yield


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service):
    yield
    wait_unwatched(service)
    assert service.state.connections.count == 1  # the camera's


@pytest.mark.parametrize("kinds", [("video",), ("audio", "video")])
def test_a_player_gets_video_and_deletes_its_session(service, kinds):
    with new_player(kinds) as player:
        reply = player.play(service)
        assert (reply.status_code, reply.headers["content-type"]) == (201, "application/sdp")
        assert "a=sendonly" in reply.text and "a=rtcp-mux-only" in reply.text and "a=end-of-candidates" in reply.text
        assert (player.frame().width, player.frame().height) == (120, 80)
        assert service.http.get(player.session).status_code == 204
        assert service.http.delete(player.session).status_code == 200
        player.run(player.peer.ended())
        wait_for(lambda: service.http.delete(player.session).status_code == 404)


def test_both_transports_share_one_encode_and_a_lost_picture_brings_a_key_frame(service, monkeypatch):
    monkeypatch.setattr("stillwatch.live.viewer._KEY_REQUEST_INTERVAL_S", 0.1)
    with socket_viewer(service, "gate") as viewer, new_player() as player:
        player.play(service)
        player.frame()
        assert len(service.state.publisher.streams["gate"]) == 1
        counters, receiver = live_of(service).counters["gate"], player.video.receiver
        keys = counters.key_frames
        source = wait_for(lambda: player.run(receiver.getStats()) and receiver.getSynchronizationSources())[0].source
        for _ in range(60):  # far sooner than the periodic one
            player.run(receiver._send_rtcp_pli(source))
            viewer.read_frames(3)
            if counters.key_frames > keys + 1:
                break
        assert counters.key_frames > keys + 1


def test_candidates_may_be_trickled_but_ice_may_not_be_restarted(service):
    with new_player() as player:
        lines = player.offer.splitlines(keepends=True)
        fragment = "".join(line for line in lines if re.match("m=|a=(mid|ice-ufrag|ice-pwd|candidate|end-of)", line))
        player.post(service, "".join(line for line in lines if not re.match("a=(candidate|end-of)", line)))
        reply = service.http.patch(player.session, content=fragment, headers=FRAGMENT)
        assert (reply.status_code, reply.headers.get("ETag")) == (204, None)
        # The player has not had the answer, so a check can reach it only by the trickled candidate.
        wait_for(lambda: player.video.receiver.transport.transport._connection._early_checks, 60)
        for body, headers, status in [
            (re.sub("ice-ufrag:.*", "ice-ufrag:another", fragment), FRAGMENT, 422),
            ("a=candidate:nonsense\r\n", FRAGMENT, 400),
            ("nonsense", FRAGMENT, 400),
            (fragment, SDP, 415),
        ]:
            assert service.http.patch(player.session, content=body, headers=headers).status_code == status
        service.http.delete(player.session).raise_for_status()


def test_bad_offers_are_refused_with_the_reason(service):
    with new_player() as player, new_player(codec="video/VP8") as vp8, new_player(("audio",)) as audio:
        for offer, status, reason in [
            ("hello", 400, "SDP"),
            (b"\xff\xfe\0", 400, "SDP"),
            (vp8.offer, 400, "H.264"),
            (audio.offer, 400, "video section"),
            (player.offer.replace("a=recvonly", "a=sendonly"), 400, "recvonly"),
            (re.sub("a=ice-pwd:.*\n", "", player.offer), 400, "offer"),
            (re.sub("a=(fingerprint|setup):.*\n", "", player.offer), 400, "offer"),
            (player.offer + "a=x\r\n" * 20_000, 413, "at most"),
        ]:
            reply = player.post(service, offer)
            assert (reply.status_code, reason in reply.json()["detail"]) == (status, True), reply.text
        assert player.post(service, **{"Content-Type": "text/plain"}).status_code == 415


def test_an_offer_with_any_one_line_missing_or_cut_never_breaks_the_service(service, monkeypatch):
    monkeypatch.setattr(whep, "CONNECT_S", 0.01)
    with new_player(codec="video/H264") as player:
        lines = [line for line in player.offer.splitlines() if "candidate" not in line]
        for index, line in enumerate(lines):
            for damaged in ([], [line[: len(line) // 2]]):
                offer = "\r\n".join([*lines[:index], *damaged, *lines[index + 1 :], ""])
                assert player.post(service, offer).status_code in (201, 400), offer


def test_a_player_that_never_connects_is_dropped(service, monkeypatch):
    monkeypatch.setattr(whep, "CONNECT_S", 0.2)
    with new_player() as player:
        assert player.post(service).status_code == 201
        wait_unwatched(service)


def test_a_player_that_vanishes_is_dropped(service, monkeypatch):
    monkeypatch.setattr(ice, "CONSENT_INTERVAL", 0.1)
    monkeypatch.setattr(ice, "CONSENT_FAILURES", 2)
    with new_player() as player:
        player.play(service)
        player.frame()
        for protocol in player.video.receiver.transport.transport._connection._protocols:
            protocol.transport.sendto = lambda *_: None
        wait_unwatched(service)


def test_the_endpoint_can_be_discovered_and_used_from_another_site_with_a_token(service):
    elsewhere = {"Origin": "http://elsewhere.test"}
    head = service.http.head(ENDPOINT)
    assert (head.status_code, head.headers["content-type"], service.http.get(ENDPOINT).content) == (
        200,
        SDP["Content-Type"],
        b"",
    )
    with service.client() as stranger, new_player() as player:
        options = stranger.options(ENDPOINT, headers=elsewhere)
        assert (options.status_code, options.headers["Accept-Post"]) == (200, "application/sdp")
        refused = stranger.post(ENDPOINT, content=player.offer, headers=SDP)
        assert (refused.status_code, refused.headers["Access-Control-Allow-Origin"]) == (401, "*")
        stranger.get(service.sign_in_link())
        assert stranger.head(ENDPOINT).status_code == 200
        assert stranger.post(ENDPOINT, content=player.offer, headers=SDP | elsewhere).status_code == 403
        reply = player.post(service, **elsewhere)
        assert reply.status_code == 201 and "Location" in reply.headers["Access-Control-Expose-Headers"]
        assert stranger.delete(player.session, headers={"Authorization": "Bearer wrong"}).status_code == 401
        service.http.delete(player.session).raise_for_status()


def test_settings_reach_the_answer_and_any_replica_ends_a_session(service, tmp_path):
    port = free_udp_port()
    turn = IceServer.parse(f'turn:me:pa"ss@127.0.0.1:{free_udp_port()}?transport=tcp')
    settings = WebRtc(address=("127.0.0.9",), ports=range(port, port + 1), ice_servers=(turn,))
    with running_service(tmp_path, redis=redis_url(service), webrtc=settings) as other, new_player() as player:
        reply = player.play(other)
        assert f"127.0.0.9 {port} typ host" in reply.text
        assert reply.headers["Link"] == f'<{turn.url}>; rel="ice-server"; username="me"; credential="pa\\"ss"'
        assert other.http.get("ice-servers").json()["items"] == [
            {"urls": turn.url, "username": "me", "credential": 'pa"ss'}
        ]
        player.frame()
        session = player.session.replace(other.url, service.url)
        full = player.post(other)
        assert (full.status_code, full.headers["Retry-After"]) == (503, "2") and str(port) in full.text
        service.http.delete(session).raise_for_status()
        wait_unwatched(other)


def test_a_microphone_is_not_listened_to(service):
    with new_player(("audio", "video")) as player:
        answer = player.play(service, player.offer.replace("a=recvonly", "a=sendrecv")).text
        assert re.findall(r"a=(inactive|sendrecv|sendonly|recvonly)", answer) == ["inactive", "sendonly"]
        assert player.frame().width == 120
        service.http.delete(player.session).raise_for_status()


def bundle_only(offer):
    first, second = offer.split("m=video")
    second = re.sub(r"a=(candidate|end-of|ice-|fingerprint|setup|rtcp-mux).*\n", "", re.sub(r"^ \d+", " 0", second))
    return f"{first}m=video{second}a=bundle-only\r\n"


@pytest.mark.parametrize(
    "dialect",
    [bundle_only, lambda offer: re.sub("opus|G722|PCM[UA]", "MP4A-LATM", offer), lambda offer: offer.replace("\r", "")],
    ids=["bundle-only", "unknown sound", "bare line feeds"],
)
def test_other_players_offers_are_taken(service, dialect):
    with new_player(("audio", "video")) as player:
        player.play(service, dialect(player.offer))
        assert player.frame().width == 120
        service.http.delete(player.session).raise_for_status()
