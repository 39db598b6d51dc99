"""The parts that the routes are handed. A route names those that it needs by annotating its parameters."""

from typing import Annotated, Any

from fastapi import Depends
from fastapi.requests import HTTPConnection

from stillwatch.alerts.alerter import Alerter
from stillwatch.api.sockets import Connections
from stillwatch.archive.catalogue import Catalogue
from stillwatch.archive.disk_monitor import DiskMonitor
from stillwatch.archive.fetcher import FetchRequests
from stillwatch.archive.playback import Playback
from stillwatch.auth.authority import Authority
from stillwatch.calls.hub import Calls
from stillwatch.config import Config
from stillwatch.events.model import ServiceModel
from stillwatch.ingest.hub import Ingest
from stillwatch.live.hub import Live
from stillwatch.live.snapshots import Snapshots
from stillwatch.runtime.background import Background
from stillwatch.store import Store


def _handed(name: str) -> Any:
    async def part(connection: HTTPConnection) -> object:
        return getattr(connection.app.state, name)

    return Depends(part)


ConfigDep = Annotated[Config, _handed("config")]
StoreDep = Annotated[Store, _handed("store")]
AuthDep = Annotated[Authority, _handed("auth")]
ConnectionsDep = Annotated[Connections, _handed("connections")]
SessionsDep = Annotated[Background, _handed("sessions")]
IngestDep = Annotated[Ingest, _handed("ingest")]
CatalogueDep = Annotated[Catalogue, _handed("catalogue")]
MonitorDep = Annotated[DiskMonitor, _handed("monitor")]
PlaybackDep = Annotated[Playback, _handed("playback")]
LiveDep = Annotated[Live, _handed("live")]
SnapshotsDep = Annotated[Snapshots, _handed("snapshots")]
CallsDep = Annotated[Calls, _handed("calls")]
AlerterDep = Annotated[Alerter, _handed("alerter")]
ModelDep = Annotated[ServiceModel, _handed("model")]
LocalUrlDep = Annotated[str, _handed("local_url")]
FetchRequestsDep = Annotated[FetchRequests, _handed("fetch_requests")]
