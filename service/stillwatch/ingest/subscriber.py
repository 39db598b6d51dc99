"""What a part implements in order to hear of a stream's packets."""

from stillwatch_client.media.packet import Packet
from stillwatch_client.protocol.control import Open
from stillwatch_client.protocol.messages import WHOLE_CHAIN


class Subscriber:
    """Serves one stream for one connection. Only `is_waiting` may be called while another method runs."""

    async def connected(self) -> None:
        """Before the worker is welcomed."""

    async def open(self, opening: Open) -> None:
        """A chain starts, or is taken up in the middle."""

    def take(self, packet: Packet, prompt: bool) -> None:
        """On a thread, or for a camera's own packets maybe on the event loop, so it must be quick.

        `prompt` is False for a packet that was held back until later ones came.
        """

    async def taken(self) -> None:
        """After each batch of packets."""

    def is_waiting(self) -> bool:
        """Whether it needs the next packet as soon as it arrives."""
        return False

    async def sync(self) -> int:
        """Every few seconds: how many of the chain's packets it would not need again after a crash."""
        return WHOLE_CHAIN

    async def end(self, goes_on: bool) -> int:
        """Like `sync`, when no more of the chain will come here. If it `goes_on`, the next follows with no break."""
        return WHOLE_CHAIN

    async def close(self, whole: bool, goes_on: bool) -> None:
        """After `end`, even if that failed. Unless the chain is `whole`, the rest will come later."""

    async def gap(self, start_us: int, end_us: int) -> None:
        """What the camera saw in this span is lost. The same gap may be reported again."""

    def disconnected(self) -> None:
        """The last call."""
