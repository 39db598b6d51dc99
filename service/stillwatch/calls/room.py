"""Two participants, and the modelled link between them. One person alone is joined to themselves."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from stillwatch.calls import commands
from stillwatch.calls.host import CallHost
from stillwatch.calls.leg import Leg
from stillwatch.calls.participant import Participant
from stillwatch.calls.schedule import Schedule
from stillwatch.runtime.threads import in_thread
from stillwatch.store import StoreError
from stillwatch_client.common.tasks import finish, race
from stillwatch_client.common.times import now_us
from stillwatch_codec.errors import StillwatchError

log = logging.getLogger(__name__)

PARTICIPANTS = 2
REPORT_S = 0.5
RECHECK_S = 2.0
_PARTING_S = 0.3  # for a last message to leave before the connection closes


class Room:
    """`emptied` is called when its last participant has left."""

    def __init__(self, name: str, expires_us: int, host: CallHost, emptied: Callable[[], object]) -> None:
        self.participants: list[Participant] = []
        self._name, self._expires_us, self._host, self._emptied = name, expires_us, host, emptied
        self._present: list[Participant] = []  # those whose connection has come up
        self._legs: dict[Participant, Leg] = {}  # by who receives
        self._schedule = Schedule()
        self._changed = asyncio.Event()

    @property
    def is_full(self) -> bool:
        return len(self.participants) >= PARTICIPANTS

    async def admit(self, offer: str) -> str:
        """The answer to a page's offer."""
        participant = Participant(self._host.network)
        self.participants.append(participant)
        try:
            answer = await participant.answer(offer)
        except BaseException:
            await finish(self._remove(participant))
            raise
        self._host.sessions.keep(self._attend(participant))
        return answer

    async def _attend(self, participant: Participant) -> None:
        try:
            await race(self._while_present(participant), self._while_invited())
        except StillwatchError as error:
            participant.tell({"ended": str(error)})
            await asyncio.sleep(_PARTING_S)
        except Exception:
            log.exception("a call failed")
        finally:
            await finish(self._remove(participant))

    async def _remove(self, participant: Participant) -> None:
        self.participants.remove(participant)
        if not self.participants:
            self._emptied()
        await participant.close()

    async def _while_present(self, participant: Participant) -> None:
        if not await participant.connected():
            log.info("a caller did not get through; behind NAT or Docker, set webrtc.address and webrtc.ports")
            return
        self._present.append(participant)
        self._announce_change()
        try:
            await race(
                participant.run(), self._deliver_to(participant), self._obey(participant), self._report_to(participant)
            )
        finally:
            self._present.remove(participant)
            self._announce_change()

    def _announce_change(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _while_invited(self) -> None:
        """A call goes on without Redis, but not past its invitation."""
        store, replica = self._host.store, self._host.replica
        while now_us() < self._expires_us:
            with suppress(StoreError):
                if await store.expires_us(self._name) is None:
                    break
                if await store.claim(self._name, replica) != replica:
                    return  # another replica took the room while Redis was away, and the page will join it there
            await asyncio.sleep(RECHECK_S)
        raise StillwatchError("the invitation has expired or been withdrawn")

    async def _deliver_to(self, participant: Participant) -> None:
        await self._host.kernels.ready.wait()
        while True:
            source = next((other for other in self._present if other is not participant), participant)
            changed = self._changed
            self._legs[participant] = Leg(source, participant, self._schedule.remainder(), self._host.fps)
            try:
                await race(self._legs[participant].run(), changed.wait())
            finally:
                del self._legs[participant]

    async def _obey(self, participant: Participant) -> None:
        while True:
            message = await participant.next_command()
            try:
                await self._carry_out(participant, message)
            except StillwatchError as error:
                participant.tell({"problem": str(error)})

    async def _carry_out(self, participant: Participant, message: str | bytes) -> None:
        if isinstance(message, bytes):
            self._schedule.follow(await in_thread(commands.trace_from, message, self._schedule.current))
        else:
            command = commands.command_from(message)
            participant.smooth = participant.smooth if command.smooth is None else command.smooth
            participant.muted = participant.muted if command.muted is None else command.muted
            if command.link is None:
                return
            self._schedule.follow([(0.0, commands.changed(self._schedule.current, command.link))])
        for leg in self._legs.values():
            leg.change(self._schedule.remainder())

    async def _report_to(self, participant: Participant) -> None:
        while True:
            leg = self._legs.get(participant)
            state = "preparing" if leg is None else "call" if len(self._present) == PARTICIPANTS else "echo"
            participant.tell({"state": state, "figures": leg and leg.figures(), **self._schedule.report()})
            await asyncio.sleep(REPORT_S)
