"""The one place that builds the service's parts, and hands each what it needs."""

import secrets
import socket
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from stillwatch.alerts.alerter import Alerter
from stillwatch.alerts.receivers import serve_receivers
from stillwatch.api.routes import create_app
from stillwatch.api.sockets import Connections
from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.archive.fetcher import Fetcher, FetchRequests
from stillwatch.archive.playback import Playback
from stillwatch.archive.recorder import Recorder
from stillwatch.archive.retention import Retention
from stillwatch.auth.authority import Authority
from stillwatch.calls import kernels as call_kernels
from stillwatch.calls.host import CallHost
from stillwatch.calls.hub import Calls
from stillwatch.config import Config
from stillwatch.events.detection import EventDetection
from stillwatch.events.model import ServiceModel
from stillwatch.events.receiver import WorkerEvents
from stillwatch.events.upkeep import expire_events, watch_for_offline
from stillwatch.ingest.hub import Ingest
from stillwatch.live.counters import Counters
from stillwatch.live.hub import Live
from stillwatch.live.publisher import Publisher
from stillwatch.live.snapshots import Snapshots
from stillwatch.live.transcoder import Smoothing
from stillwatch.runtime.background import Background
from stillwatch.runtime.kernels import Kernels
from stillwatch.store import Store
from stillwatch.store.calls import mailbox
from stillwatch.store.connect import log_redis_outages
from stillwatch.store.live import REQUESTS, LiveBus
from stillwatch_codec import playout


class Service:
    """No part knows this class. `local_url` is where a process on this machine reaches this replica."""

    def __init__(self, config: Config, store: Store, local_url: str) -> None:
        self.config, self.store, self.local_url = config, store, local_url
        # It lasts over a restart, after which leases that were ours can be taken again at once.
        self.identity = f"{socket.gethostname()} {local_url}" if config.redis else "the only replica"
        self.background, self.sessions = Background(), Background()
        self.auth = Authority(store.accounts, config)
        self.connections = Connections(self.auth, config.limits.connections)
        self.model = ServiceModel(config)
        self._build_archive()
        worker_events = WorkerEvents(store, config.data, self.fetch_requests.event_ended)
        self.ingest = Ingest(store, config.limits, worker_events.receiver, self.model.sha256)
        self.fetcher = Fetcher(store, self.ingest, self.catalogue)
        self._build_live_view()
        self.detection = EventDetection(store, config.data, self.model)
        # The recorder is last, so that a chain's events are known when it chooses what to keep.
        subscribers = (self.publisher, self.snapshots, self.detection, self.recorder)
        self.ingest.subscribers += [part.subscribe for part in subscribers]
        self.alerter = Alerter(config, store)
        self.app = create_app(
            config,
            store=store,
            local_url=local_url,
            auth=self.auth,
            connections=self.connections,
            sessions=self.sessions,
            ingest=self.ingest,
            catalogue=self.catalogue,
            monitor=self.monitor,
            playback=self.playback,
            fetch_requests=self.fetch_requests,
            live=self.live,
            snapshots=self.snapshots,
            calls=self.calls,
            alerter=self.alerter,
            model=self.model,
        )

    def _build_archive(self) -> None:
        config, store = self.config, self.store
        self.catalogue = Catalogue(config.data, store.segments)
        self.monitor = DiskMonitor(self.catalogue.root, store.events)
        self.playback = Playback(self.catalogue)
        self.fetch_requests = FetchRequests(config.recording, store, self.catalogue)
        self.recorder = Recorder(config.recording, store, self.catalogue, self.monitor)
        self.retention = Retention(config.recording, store, self.catalogue, self.monitor)

    def _build_live_view(self) -> None:
        config, store, fps = self.config, self.store, self.config.live.fps
        self.bus, counters = LiveBus(store.redis), defaultdict[str, Counters](Counters)
        self.smoothing = Smoothing(Kernels(playout.warm_up), fps, self.ingest.load)
        self.publisher = Publisher(self.ingest, self.bus, self.smoothing, counters)
        self.live = Live(self.bus, counters)
        self.snapshots = Snapshots(store, self.ingest, config.data)
        network, kernels = config.webrtc.network(config.host), Kernels(call_kernels.warm_up)
        self.call_host = CallHost(secrets.token_hex(8), store.rooms, network, kernels, self.sessions, fps)
        self.calls = Calls(self.call_host, self.bus, config.calls.rooms)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """From before the first request until after the last."""
        config, store = self.config, self.store
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.publisher.close)
            stack.push_async_callback(self.sessions.stop)
            stack.enter_context(self.bus.listening(REQUESTS, self.publisher.requested))
            stack.enter_context(self.bus.listening(mailbox(self.call_host.replica), self.calls.asked))
            stack.push_async_callback(self.background.stop)
            await self.model.start()
            await serve_receivers(config, store, self.alerter, self.identity, self.background)
            for work in (
                self.retention.run,
                self.fetcher.run,
                self.model.watch,
                store.events.complete_indexes,
                self.snapshots.answer_replicas,
                partial(watch_for_offline, store, self.identity, config.events.offline_after),
                partial(expire_events, store, config.data, config.events.keep),
                partial(log_redis_outages, store),
                self.bus.run,
                self.smoothing.kernels.run,
                self.call_host.kernels.run,
            ):
                self.background.spawn(work)
            yield
