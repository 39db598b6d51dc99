"""Posts events to a URL, signed as the Standard Webhooks specification says."""

import asyncio
import base64
import hashlib
import hmac
import ssl
from functools import partial
from urllib.parse import urlsplit

import httpx

from stillwatch.alerts.messages import age_s, message, message_id
from stillwatch.alerts.retries import Failure, answered, deliver
from stillwatch.config import Config
from stillwatch.store.deliveries import Deliveries
from stillwatch.store.feed import Change
from stillwatch_client.common.tasks import finish
from stillwatch_client.common.times import SECOND_US, now_us

_TIMEOUT_S = 10.0


class Webhook:
    def __init__(self, config: Config, url: str) -> None:
        self._settings, self._public_url, self._url = config.webhook, config.public_url, url
        # The rest of a URL is often a secret, so it shows neither in Redis nor in the log.
        self.name = f"webhook-{hashlib.sha256(url.encode()).hexdigest()[:16]}"
        self._label = f"webhook {config.webhook.urls.index(url) + 1} ({urlsplit(url).hostname})"

    async def serve(self, deliveries: Deliveries) -> None:
        async with httpx.AsyncClient(verify=ssl.create_default_context(), trust_env=False, timeout=None) as client:
            while True:
                for change in await deliveries.waiting():
                    if self._wants(change):
                        await self._deliver(client, change)
                    await finish(deliveries.done(change))

    def _wants(self, change: Change) -> bool:
        return change.event.kind in self._settings.kinds and (change.change != "updated" or self._settings.updates)

    async def _deliver(self, client: httpx.AsyncClient, change: Change) -> None:
        send, name = partial(self._send, client, change), f"message {message_id(change)}"
        await deliver(send, lambda: age_s(change) < self._settings.retry, self._label, name)

    async def _send(self, client: httpx.AsyncClient, change: Change) -> Failure | None:
        try:
            status = await self._post(client, change)
        except (httpx.HTTPError, TimeoutError) as error:
            return Failure(str(error) or f"no answer ({type(error).__name__})")
        return None if status in range(200, 300) else answered(status)

    async def _post(self, client: httpx.AsyncClient, change: Change) -> int:
        id, seconds, body = message_id(change), now_us() // SECOND_US, message(change, self._public_url)
        signature = hmac.digest(self._settings.secret or b"", f"{id}.{seconds}.".encode() + body, "sha256")
        headers = {
            "content-type": "application/json",
            "user-agent": "Stillwatch",
            "webhook-id": id,
            "webhook-timestamp": str(seconds),
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        # The reply's body is never read, so it can be neither large nor slow.
        async with (
            asyncio.timeout(_TIMEOUT_S),
            client.stream("POST", self._url, content=body, headers=headers) as reply,
        ):
            return reply.status_code
