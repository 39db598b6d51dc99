"""Two seats, and the modelled link between them. One person alone is joined to themselves."""

import asyncio
import logging
from contextlib import suppress
from typing import TYPE_CHECKING

from stillwatch.calls import orders
from stillwatch.calls.leg import Leg
from stillwatch.calls.schedule import Schedule
from stillwatch.calls.seat import Seat
from stillwatch.live.hub import Live
from stillwatch.service import Service
from stillwatch.store import StoreError
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import StillwatchError

if TYPE_CHECKING:
    from stillwatch.calls.hub import Calls

log = logging.getLogger(__name__)

SEATS = 2
REPORT_S = 0.5
RECHECK_S = 2.0
_PARTING_S = 0.3  # for a last message to leave before the connection closes


class Room:
    """It is in the hub's table for as long as a seat is taken."""

    def __init__(self, service: Service, calls: "Calls", name: str, expires_us: int) -> None:
        self.seats: list[Seat] = []
        self._service, self._calls, self._name, self._expires_us = service, calls, name, expires_us
        self._present: list[Seat] = []  # those whose connection has come up
        self._legs: dict[Seat, Leg] = {}  # by who receives
        self._schedule = Schedule()
        self._changed = asyncio.Event()

    @property
    def is_full(self) -> bool:
        return len(self.seats) >= SEATS

    async def seat(self, offer: str) -> str:
        """The answer to a page's offer."""
        config = self._service.config
        seat = Seat(config.webrtc.network(config.host))
        self.seats.append(seat)
        try:
            answer = await seat.answer(offer)
        except BaseException:
            await finish(self._vacate(seat))
            raise
        self._service.part(Live).keep(self._attend(seat))
        return answer

    async def _attend(self, seat: Seat) -> None:
        try:
            await race(self._while_present(seat), self._while_invited())
        except StillwatchError as error:
            seat.tell({"ended": str(error)})
            await asyncio.sleep(_PARTING_S)
        except Exception:
            log.exception("a call failed")
        finally:
            await finish(self._vacate(seat))

    async def _vacate(self, seat: Seat) -> None:
        self.seats.remove(seat)
        if not self.seats:
            del self._calls.rooms[self._name]
        await seat.close()

    async def _while_present(self, seat: Seat) -> None:
        if not await seat.connected():
            log.info("a caller did not get through; behind NAT or Docker, set webrtc.address and webrtc.ports")
            return
        self._present.append(seat)
        self._announce_change()
        try:
            await race(seat.run(), self._deliver_to(seat), self._obey(seat), self._report_to(seat))
        finally:
            self._present.remove(seat)
            self._announce_change()

    def _announce_change(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _while_invited(self) -> None:
        """A call goes on without Redis, but not past its invitation."""
        store, replica = self._calls.store, self._service.replica
        while now_us() < self._expires_us:
            with suppress(StoreError):
                if await store.expires_us(self._name) is None:
                    break
                if await store.claim(self._name, replica) != replica:
                    return  # another replica took the room while Redis was away, and the page will join it there
            await asyncio.sleep(RECHECK_S)
        raise StillwatchError("the invitation has expired or been withdrawn")

    async def _deliver_to(self, seat: Seat) -> None:
        await self._calls.kernels_ready.wait()
        while True:
            source = next((other for other in self._present if other is not seat), seat)
            changed = self._changed
            self._legs[seat] = Leg(self._service, source, seat, self._schedule.remainder())
            try:
                await race(self._legs[seat].run(), changed.wait())
            finally:
                del self._legs[seat]

    async def _obey(self, seat: Seat) -> None:
        while True:
            message = await seat.next_order()
            try:
                await self._carry_out(seat, message)
            except StillwatchError as error:
                seat.tell({"problem": str(error)})

    async def _carry_out(self, seat: Seat, message: str | bytes) -> None:
        if isinstance(message, bytes):
            self._schedule.follow(await self._service.in_thread(orders.trace_from, message, self._schedule.current))
        else:
            order = orders.order_from(message)
            seat.smooth = seat.smooth if order.smooth is None else order.smooth
            seat.muted = seat.muted if order.muted is None else order.muted
            if order.link is None:
                return
            self._schedule.follow([(0.0, orders.changed(self._schedule.current, order.link))])
        for leg in self._legs.values():
            leg.change(self._schedule.remainder())

    async def _report_to(self, seat: Seat) -> None:
        while True:
            leg = self._legs.get(seat)
            state = "preparing" if leg is None else "call" if len(self._present) == SEATS else "echo"
            seat.tell({"state": state, "figures": leg and leg.figures(), **self._schedule.report()})
            await asyncio.sleep(REPORT_S)
