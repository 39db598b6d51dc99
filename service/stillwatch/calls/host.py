"""What a replica lends to the calls that it carries."""

from typing import NamedTuple

from stillwatch.runtime.background import Background
from stillwatch.runtime.kernels import Kernels
from stillwatch.store.calls import Rooms
from stillwatch_client.rtc.network import Network


class CallHost(NamedTuple):
    replica: str
    store: Rooms
    network: Network
    kernels: Kernels
    sessions: Background
    fps: int  # the display rate
