"""A worker's side of the protocol, driven by hand, for what no real worker would send or send so fast."""

import asyncio
from contextlib import asynccontextmanager

from stillwatch_client.protocol import LinkClosed
from stillwatch_client.protocol.control import Goodbye, Hello, unpack_control
from stillwatch_client.protocol.lanes import LaneWriter
from stillwatch_client.protocol.messages import WHOLE_CHAIN, Ack, Kind, control_message, message, split
from stillwatch_client.uplinks import Endpoint, connect


class HandWorker:
    def __init__(self, link):
        self.link = link

    async def send(self, kind, *records):
        lane = LaneWriter()
        for record in records:
            lane.add(record)
        while lane:
            await self.link.send(message(kind, lane.take(60_000)))

    async def hear(self):
        """The next acknowledgement or control. A goodbye raises LinkClosed with its reason."""
        kind, body = split(await asyncio.wait_for(self.link.receive(), 180))
        news = Ack.unpack(body) if kind == Kind.ACK else unpack_control(body)
        if isinstance(news, Goodbye):
            raise LinkClosed(news.reason)
        return news

    async def until_stored(self, chain):
        """Keeps the link alive meanwhile, in case the service is compiling."""
        while getattr(await self.hear(), "stored", {}).get(chain) != WHOLE_CHAIN:
            await asyncio.sleep(0.02)
            await self.link.send(message(Kind.LIVE))


@asynccontextmanager
async def hand_worker(service, name, transport="websocket", hello=Hello([1], "by hand")):  # noqa: B008
    async with connect(Endpoint(service.url, name, service.token, transport)) as link:
        await link.send(control_message(hello))
        worker = HandWorker(link)
        worker.welcome = await worker.hear()
        yield worker
