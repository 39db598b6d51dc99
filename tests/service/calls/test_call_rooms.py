"""Invitations, participants and replicas, with callers that are not browsers and send no media."""

import asyncio
import json
import re
import threading
from contextlib import contextmanager

import pytest

from stillwatch.api import calls as calls_api
from stillwatch.auth.hashing import digest
from stillwatch.calls import participant, room
from stillwatch.config.schema import CallLab
from stillwatch_client.rtc.network import Network
from stillwatch_client.rtc.peer import Peer
from tests.support.calls import wait_no_calls
from tests.support.live import redis_url
from tests.support.service import loop_on_thread, running_service
from tests.support.waiting import wait_for

SDP = {"Content-Type": "application/sdp"}


@pytest.fixture(autouse=True)
def nothing_is_left_behind(service, monkeypatch):
    kernels = service.state.call_host.kernels
    monkeypatch.setattr(kernels, "wanted", kernels.ready)  # they are compiled when first used
    monkeypatch.setattr(room, "REPORT_S", 0.05)
    monkeypatch.setattr(room, "RECHECK_S", 0.05)
    yield
    wait_no_calls(service)
    wait_for(lambda: not any(thread.name.endswith("-decoder") for thread in threading.enumerate()), 60)


class Caller:
    def __init__(self, loop):
        self._loop, self.told, self.answers = loop, {}, True

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def offer(self):
        self.peer = Peer(Network("127.0.0.1"))
        for kind, direction in (("audio", "sendrecv"), ("video", "sendrecv"), ("video", "recvonly")):
            self.peer.addTransceiver(kind, direction)
        self._channel = self.peer.createDataChannel("call", negotiated=True, id=0)
        self._channel.on("message", self._hear)
        return await self.peer.offer()

    def send(self, order):
        self._loop.call_soon_threadsafe(self._channel.send, json.dumps(order))

    def wait_for(self, **expected):
        wait_for(lambda: self.told.items() >= expected.items(), 60)

    def _hear(self, message):
        self.told |= json.loads(message)
        if self.answers and self._channel.readyState == "open":
            self._channel.send("{}")


@contextmanager
def calling(service, invitation, connects=True):
    with loop_on_thread() as loop, service.client() as stranger:
        caller = Caller(loop)
        try:
            caller.reply = stranger.post(f"calls/{invitation}/seats", content=caller.run(caller.offer()), headers=SDP)
            if connects and caller.reply.is_success:
                caller.run(caller.peer.accept(caller.reply.text))
            yield caller
        finally:
            caller.run(caller.peer.close())


def invite(service):
    return service.http.post("calls").raise_for_status().json()["invitation"]


def test_an_invitation_opens_its_room_and_nothing_else(service):
    invitation = invite(service)
    guest = service.client(invitation)
    assert "2g" in guest.get(f"calls/{invitation}").json()["presets"]
    assert not guest.cookies
    for method, path in [("GET", "cameras"), ("GET", "events"), ("POST", "calls"), ("DELETE", f"calls/{invitation}")]:
        assert guest.request(method, path).status_code == 401
    assert guest.post("session", json={"token": invitation}).status_code == 401
    for wrong in (invitation[:-1], digest(invitation)):  # the hash is all that Redis holds
        assert guest.get(f"calls/{wrong}").status_code == guest.post(f"calls/{wrong}/seats").status_code == 404


def test_open_invitations_are_limited(service, monkeypatch):
    invite(service)
    monkeypatch.setattr(calls_api, "MAX_INVITATIONS", 1)
    assert service.http.post("calls").status_code == 409


@pytest.mark.parametrize("offer", ["", "v=0\r\nm=video 9 UDP/TLS/RTP/SAVPF 96\r\n"])
def test_a_bad_offer_takes_no_seat(service, offer):
    assert service.client().post(f"calls/{invite(service)}/seats", content=offer, headers=SDP).status_code == 400


def test_two_meet_through_different_replicas_and_a_third_is_refused(service, tmp_path):
    invitation = invite(service)
    with running_service(tmp_path, redis=redis_url(service)) as other, calling(service, invitation) as first:
        first.wait_for(state="echo")
        sound, result, original = re.findall(r"a=msid:(\S+)", first.reply.text)
        assert sound == result != original  # a browser keeps a stream's tracks in step
        with calling(other, invitation) as second:
            second.wait_for(state="call")
            second.send({"link": {"loss": 0.02}})
            wait_for(lambda: first.told["link"]["loss"] == 0.02)
            with calling(other, invitation) as third:
                assert third.reply.status_code == 409
            assert not other.state.calls.rooms
        first.wait_for(state="echo")
        other.http.delete(f"calls/{invitation}").raise_for_status()
        first.wait_for(ended="the invitation has expired or been withdrawn")


def test_a_room_whose_replica_died_says_to_try_again(service):
    invitation = invite(service)
    service.call(service.state.calls.store.claim(digest(invitation), "a-dead-replica"))
    with calling(service, invitation) as caller:
        assert caller.reply.status_code == 503


def test_rooms_are_limited_and_invitations_expire(service, tmp_path):
    with running_service(tmp_path, redis=redis_url(service), calls=CallLab(rooms=1, invitation=0.05)) as small:
        brief = invite(small)
        wait_for(lambda: small.http.get(f"calls/{brief}").status_code == 404)
        with calling(small, invite(service)) as first, calling(small, invite(service)) as second:
            assert (first.reply.status_code, second.reply.status_code) == (201, 503)
            assert "calls.rooms" in second.reply.text


def test_a_caller_who_never_connects_loses_the_seat(service, monkeypatch):
    monkeypatch.setattr(participant, "CONNECT_S", 0.1)
    with calling(service, invite(service), connects=False) as caller:
        assert caller.reply.status_code == 201
        wait_no_calls(service)


def test_a_caller_who_falls_silent_loses_the_seat(service, monkeypatch):
    monkeypatch.setattr(participant, "SILENCE_S", 1)
    with calling(service, invite(service)) as caller:
        caller.wait_for(state="echo")
        caller.answers = False
        wait_no_calls(service)
