"""Tells other programs of events. Each receiver has its own task and its own place in the feed, so none waits for
another, and the video waits for none."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial

from stillwatch.service import Service
from stillwatch.store.deliveries import Deliveries
from stillwatch.store.leases import LEASE_MS
from stillwatch_client.common.tasks import race

_RENEW_S = LEASE_MS / 8000


@asynccontextmanager
async def running(service: Service) -> AsyncIterator[None]:
    senders: dict[str, Callable[[Deliveries], Awaitable[None]]] = {}
    # Their libraries take time to load, and most services need neither.
    if service.config.webhook.urls:
        from stillwatch.alerts.webhooks import Webhook

        hooks = [Webhook(service.config, url) for url in service.config.webhook.urls]
        senders |= {hook.name: hook.serve for hook in hooks}
    if service.config.mqtt.url:
        from stillwatch.alerts.mqtt import Broker

        senders["mqtt"] = Broker(service).serve
    for name, serve in senders.items():
        deliveries = Deliveries(service.store.redis, name)
        await deliveries.join()
        service.spawn(partial(_in_turn, service, deliveries, serve))
    yield


async def _in_turn(service: Service, deliveries: Deliveries, serve: Callable[[Deliveries], Awaitable[None]]) -> None:
    """Serves the receiver whenever this replica holds its lease, which keeps the messages in order."""

    async def while_lease(held: bool) -> None:
        leases = service.store.leases
        while bool(await leases.take(deliveries.receiver, service.identity, purpose="notify")) == held:  # noqa: ASYNC110
            await asyncio.sleep(_RENEW_S)

    while True:
        await while_lease(held=False)
        await deliveries.join()  # Redis may have lost its data
        await race(while_lease(held=True), serve(deliveries))
