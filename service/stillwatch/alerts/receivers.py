"""Each receiver has its own task and its own place in the feed, so none waits for another, or holds up video."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from stillwatch.alerts.alerter import Alerter
from stillwatch.config import Config
from stillwatch.runtime.background import Background
from stillwatch.store import Store
from stillwatch.store.deliveries import Deliveries
from stillwatch.store.leases import LEASE_MS
from stillwatch_client.common.tasks import race

_RENEW_S = LEASE_MS / 8000


async def serve_receivers(
    config: Config, store: Store, alerter: Alerter, identity: str, background: Background
) -> None:
    senders: dict[str, Callable[[Deliveries], Awaitable[None]]] = {"alerts": alerter.serve}
    # Their libraries take time to load, and most services need neither.
    if config.webhook.urls:
        from stillwatch.alerts.webhooks import Webhook

        hooks = [Webhook(config, url) for url in config.webhook.urls]
        senders |= {hook.name: hook.serve for hook in hooks}
    if config.mqtt.url:
        from stillwatch.alerts.mqtt import Broker

        senders["mqtt"] = Broker(config, store).serve
    for name, serve in senders.items():
        deliveries = Deliveries(store.redis, name)
        await deliveries.join()
        background.spawn(partial(_in_turn, store, identity, deliveries, serve))


async def _in_turn(
    store: Store, identity: str, deliveries: Deliveries, serve: Callable[[Deliveries], Awaitable[None]]
) -> None:
    """Serves the receiver whenever this replica holds its lease, which keeps the messages in order."""

    async def while_lease(held: bool) -> None:
        leases = store.leases
        while bool(await leases.take(deliveries.receiver, identity, purpose="notify")) == held:  # noqa: ASYNC110
            await asyncio.sleep(_RENEW_S)

    while True:
        await while_lease(held=False)
        await deliveries.join()  # Redis may have lost its data
        await race(while_lease(held=True), serve(deliveries))
