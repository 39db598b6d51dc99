"""Metrics for Prometheus. They are gathered when asked for, so video pays only for a few additions."""

import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter, Response
from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stillwatch.alerts.alerter import Alerter
from stillwatch.api.deps import Viewer
from stillwatch.api.parts import AlerterDep, CatalogueDep, ConnectionsDep, IngestDep, LiveDep, MonitorDep, StoreDep
from stillwatch.api.sockets import Connections
from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.ingest.hub import Ingest
from stillwatch.ingest.stats import CameraStats
from stillwatch.live.hub import Live
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch_client.common.times import SECOND_US

router = APIRouter(tags=["operations"])

_TEXT = "text/plain; version=0.0.4"

_OF_OWNED_CAMERAS: dict[str, tuple[str, Callable[[CameraStats], float | None]]] = {
    "frames_total": ("Live frames decoded", lambda stats: stats.decoded_frames),
    "received_bytes_total": ("Live packets received", lambda stats: stats.live_bytes),
    "backlog_bytes_total": ("Received from the worker's spool", lambda stats: stats.backlog_bytes),
    "dropped_frames_total": ("Frames that the worker left out", lambda stats: stats.report.dropped_frames),
    "source_bits_per_second": ("What the camera sends to its worker", lambda stats: stats.report.source_bps),
    "spool_bytes": ("Video that waits on the worker's disk", lambda stats: stats.report.spool_bytes),
    "lag_seconds": ("The age of the newest frame when it was decoded", lambda stats: stats.lag_s),
}


class _Gathered(NamedTuple):
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(
    _: Viewer,
    store: StoreDep,
    connections: ConnectionsDep,
    ingest: IngestDep,
    catalogue: CatalogueDep,
    monitor: MonitorDep,
    live: LiveDep,
    alerter: AlerterDep,
) -> Response:
    """This replica's metrics, in Prometheus's text format."""
    gathered = [*await _of_all_cameras(store, catalogue), *_of_owned_cameras(ingest), *_of_live_view(live)]
    gathered += [*await _of_replica(connections, monitor), *PROCESS_COLLECTOR.collect()]
    gathered += await _of_alerts(store, alerter)
    return Response(await in_thread(generate_latest, _Gathered(gathered)), media_type=_TEXT)


async def _of_all_cameras(store: Store, catalogue: Catalogue) -> list[Metric]:
    names = await store.cameras.names()
    statuses = dict(zip(names, await store.cameras.statuses(names), strict=True))
    online = {name: status.online for name, status in statuses.items()}
    seen_s = {name: status.seen_us / SECOND_US for name, status in statuses.items() if status.seen_us}
    sizes = {name: await catalogue.index.size_bytes(name) for name in names}
    return [
        _by_camera("online", "Whether any replica is receiving pictures", online),
        _by_camera("last_seen_timestamp_seconds", "When a picture last came", seen_s),
        _by_camera("recorded_bytes", "The disk that finished segments take", sizes),
    ]


def _of_owned_cameras(ingest: Ingest) -> list[Metric]:
    owned = ingest.stats()
    return [
        _by_camera(name, help, {camera: read(stats) for camera, stats in owned.items()})
        for name, (help, read) in _OF_OWNED_CAMERAS.items()
    ]


def _of_live_view(live: Live) -> list[Metric]:
    viewers = {camera: each.viewers for camera, each in live.counters.items()}
    encoded = {camera: each.encoded for camera, each in live.counters.items()}
    dropped = {camera: each.dropped_before_encoder + each.dropped_for_viewers for camera, each in live.counters.items()}
    return [
        _by_camera("viewers", "Viewers on this replica", viewers),
        _by_camera("live_frames_total", "Frames encoded for live view", encoded),
        _by_camera("live_dropped_frames_total", "Frames that a slow encoder or viewer missed", dropped),
    ]


async def _of_replica(connections: Connections, monitor: DiskMonitor) -> list[Metric]:
    values = {
        "connections": ("Workers and viewers on this replica", connections.count),
        "threads": ("Python threads", threading.active_count()),
        "recording_paused": ("Whether recording waits for room on the disk", monitor.no_room),
    }
    with suppress(OSError):  # the other metrics matter most when the disk has gone
        values["disk_free_bytes"] = ("Room on the recordings' disk", await monitor.free_bytes())
    return [GaugeMetricFamily(f"stillwatch_{name}", help, value) for name, (help, value) in values.items()]


async def _of_alerts(store: Store, alerter: Alerter) -> list[Metric]:
    alerts = CounterMetricFamily("stillwatch_alerts_total", "Alerts that this replica has handled", labels=["outcome"])
    for outcome, count in alerter.outcomes.items():
        alerts.add_metric([outcome], count)
    return [alerts, GaugeMetricFamily("stillwatch_armed", "Whether rules raise alerts", await store.alerts.armed())]


def _by_camera(name: str, help: str, values: Mapping[str, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stillwatch_camera_{name}", help, labels=["camera"])
    for camera, value in values.items():
        if value is not None:
            family.add_metric([camera], value)
    return family
