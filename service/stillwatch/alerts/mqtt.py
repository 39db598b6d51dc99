"""Publishes events to an MQTT broker, keeps each camera's state retained there, and obeys the armed switch."""

import asyncio
import hashlib
import logging
import ssl
import time
from contextlib import suppress
from urllib.parse import urlsplit

import aiomqtt

from stillwatch.alerts.home_assistant import discovery, thumbnail_topic
from stillwatch.alerts.messages import age_s, is_present, message
from stillwatch.config import Config
from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.deliveries import Deliveries, RetainedTopics
from stillwatch.store.events import Event
from stillwatch_client.common.tasks import backoff_s, finish, race
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_client.detect.detection import LABELS

log = logging.getLogger(__name__)

_AT_LEAST_ONCE = 1
_MOST_COMMANDS = 100
_TIMEOUT_S, _KEEP_ALIVE_S, _FAREWELL_S = 10, 20, 1
_STEADY_S = 30  # a connection that lasted this long earns a prompt retry
_DROPPED = "it soon dropped the connection; may this user publish, and has no other service the same mqtt.topic?"
_STORAGE_US = 65 * 60 * SECOND_US  # trouble that goes on is told again every hour


class Broker:
    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store, self._settings, self._base = config, store, config.mqtt, config.mqtt.topic
        self._topics = RetainedTopics(store.redis, "mqtt")
        self._retained: dict[str, str | None] = {}  # what the broker has; None where we do not know

    async def serve(self, deliveries: Deliveries) -> None:
        pauses_s, problem = backoff_s(), None
        while True:
            connected_s = None
            try:
                async with self._client() as client:
                    connected_s = time.monotonic()
                    if problem != _DROPPED:
                        log.info("connected to the MQTT broker at %s", self._settings.url)
                    await self._converse(client, deliveries)
            except aiomqtt.MqttError as error:
                cause = str(error)
                if connected_s is not None and time.monotonic() - connected_s > _STEADY_S:
                    pauses_s, problem = backoff_s(), None
                elif connected_s is not None:
                    cause = _DROPPED
                if problem != (problem := cause):
                    log.warning("the MQTT broker at %s failed, and will be tried again: %s", self._settings.url, cause)
            await asyncio.sleep(next(pauses_s))

    def _client(self) -> aiomqtt.Client:
        url = urlsplit(self._settings.url or "")
        secure = url.scheme == "mqtts"
        return aiomqtt.Client(
            url.hostname or "",
            url.port or (8883 if secure else 1883),
            username=self._settings.user,
            password=self._settings.password,
            # Replicas share it, so the broker is done with a dead one's will before the next says "online".
            identifier=f"stillwatch{hashlib.sha256(self._base.encode()).hexdigest()[:12]}",
            will=aiomqtt.Will(f"{self._base}/status", "offline", _AT_LEAST_ONCE, retain=True),
            tls_context=ssl.create_default_context() if secure else None,
            timeout=_TIMEOUT_S,
            keepalive=_KEEP_ALIVE_S,
            max_queued_incoming_messages=_MOST_COMMANDS,
        )

    async def _converse(self, client: aiomqtt.Client, deliveries: Deliveries) -> None:
        self._retained = dict.fromkeys(await self._topics.all())
        try:
            await self._publish_states(client)
            await client.subscribe(f"{self._base}/armed/set", _AT_LEAST_ONCE)
            await client.publish(f"{self._base}/status", "online", _AT_LEAST_ONCE, retain=True)
            await race(self._publish_changes(client, deliveries), self._obey(client))
        finally:
            with suppress(aiomqtt.MqttError):  # a broker drops the will of a client that leaves in good order
                await client.publish(f"{self._base}/status", "offline", _AT_LEAST_ONCE, True, timeout=_FAREWELL_S)

    async def _obey(self, client: aiomqtt.Client) -> None:
        async for command in client.messages:
            word = command.payload.strip().upper()
            # A retained command is an old one, which would undo a later choice at every reconnection.
            if word in (b"ON", b"OFF") and not command.retain:
                await self._store.alerts.set_armed(word == b"ON")
            elif word:
                log.warning("ignored a message on %s: it must be ON or OFF, and not retained", command.topic)

    async def _publish_changes(self, client: aiomqtt.Client, deliveries: Deliveries) -> None:
        while True:
            for change in await deliveries.waiting():
                if age_s(change) < self._settings.retry:
                    await self._publish_thumbnail(client, change.event)
                    body = message(change, self._config.public_url)
                    await client.publish(f"{self._base}/events", body, _AT_LEAST_ONCE)
                await finish(deliveries.done(change))
            await self._publish_states(client)

    async def _publish_thumbnail(self, client: aiomqtt.Client, event: Event) -> None:
        if event.camera and event.has_thumbnail and is_present(event):
            try:
                image = await in_thread(thumbnail_path(self._config.data, event.id).read_bytes)
            except OSError:
                return  # the event was merged into another, or has expired
            topic = thumbnail_topic(self._base, event.camera)
            await self._topics.add([topic])
            self._retained[topic] = None
            await client.publish(topic, image, _AT_LEAST_ONCE, retain=True)

    async def _publish_states(self, client: aiomqtt.Client) -> None:
        """Brings the broker's retained messages into line with the store. An empty message clears one."""
        cameras = await self._store.cameras.names()
        wanted = discovery(self._config, cameras) if self._settings.home_assistant else {}
        wanted |= {topic: "ON" if on else "OFF" for topic, on in (await self._states(cameras)).items()}
        await self._topics.add(wanted.keys() - self._retained.keys())
        for topic, payload in wanted.items():
            if self._retained.get(topic) != payload:
                await client.publish(topic, payload, _AT_LEAST_ONCE, retain=True)
                self._retained[topic] = payload
        thumbnails = {thumbnail_topic(self._base, camera) for camera in cameras}
        for topic in self._retained.keys() - wanted.keys() - thumbnails:
            await client.publish(topic, b"", _AT_LEAST_ONCE, retain=True)
            await self._topics.remove(topic)
            del self._retained[topic]

    async def _states(self, cameras: list[str]) -> dict[str, bool]:
        store = self._store
        ongoing = filter(is_present, await store.events.ongoing())
        present = {(event.camera, word) for event in ongoing for word in (event.kind, *event.labels)}
        troubles = await store.events.page(kind="storage", since_us=now_us() - _STORAGE_US, limit=1)
        states = {f"{self._base}/storage": bool(troubles), f"{self._base}/armed": await store.alerts.armed()}
        for camera, status in zip(cameras, await store.cameras.statuses(cameras), strict=True):
            states[f"{self._base}/cameras/{camera}/online"] = status.online
            for word in ("motion", "tamper", *LABELS):
                states[f"{self._base}/cameras/{camera}/{word}"] = (camera, word) in present
        return states
