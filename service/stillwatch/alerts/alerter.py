"""From the event feed to the rules' receivers.

One task judges each change at once and queues alerts in Redis. Each receiver has a task that sends its queue, so one
that is away changes neither what is judged nor when the others hear.
"""

import asyncio
import logging
from collections import Counter
from contextlib import suppress
from functools import partial

from stillwatch.alerts.apprise_client import AppriseClient
from stillwatch.alerts.notices import event_notice, trial_notice
from stillwatch.alerts.retries import Failure, deliver
from stillwatch.alerts.rules import is_scheduled, subjects
from stillwatch.config import Config
from stillwatch.events.thumbnails import thumbnail_path
from stillwatch.runtime.background import Background
from stillwatch.runtime.threads import in_thread
from stillwatch.store import Store
from stillwatch.store.alerts import Alert, Receiver, Rule
from stillwatch.store.deliveries import Deliveries
from stillwatch.store.events import Event
from stillwatch_client.common.tasks import finish
from stillwatch_client.common.times import SECOND_US, now_us
from stillwatch_codec.errors import SettingsError

log = logging.getLogger(__name__)

_SPARE_S = 3600  # a verdict is remembered this much longer than its event could still alert


class Alerter:
    def __init__(self, config: Config, store: Store) -> None:
        self.outcomes = Counter(sent=0, given_up=0, dropped=0)
        self._config, self._store, self._apprise = config, store, AppriseClient()
        self._senders: dict[str, _Sender] = {}  # by receiver's id

    async def new_receiver(self, address: str) -> Receiver:
        """Raises SettingsError for an address that cannot or may not be used."""
        return Receiver(address=address, service=await self._apprise.check(address))

    async def test(self, rule: Rule, picture: bytes | None) -> list[str | None]:
        """Tries each receiver once, whatever the schedule and the armed switch say, and gives its problem."""
        notice = trial_notice(rule, self._config.public_url, picture)

        async def problem(receiver: Receiver) -> str | None:
            failure = await self._apprise.send(receiver.address, notice)
            await self._store.alerts.outbox(receiver).note_problem(found := failure.problem if failure else None)
            return found

        return await asyncio.gather(*map(problem, rule.receivers))

    async def serve(self, deliveries: Deliveries) -> None:
        try:
            while True:
                changes = await deliveries.waiting()
                rules = await self._store.alerts.rules.all()
                await self._keep_senders(rules)
                for change in changes:
                    for rule in rules:
                        if found := subjects(rule, change):
                            await self._judge(rule, change.event, found)
                    await finish(deliveries.done(change))
        finally:
            senders, self._senders = self._senders, {}
            await finish(asyncio.gather(*(sender.tasks.stop() for sender in senders.values())))

    async def _keep_senders(self, rules: list[Rule]) -> None:
        wanted = {receiver.id: (rule, receiver) for rule in rules for receiver in rule.receivers}
        for id in self._senders.keys() - wanted.keys():
            await self._senders[id].tasks.stop()
            await self._store.alerts.forget([self._senders.pop(id).receiver])
        for id, (rule, receiver) in wanted.items():
            if id not in self._senders:
                self._senders[id] = _Sender(self._config, self._store, self._apprise, self.outcomes, rule, receiver)
            self._senders[id].rule = rule

    async def _judge(self, rule: Rule, event: Event, found: set[str]) -> None:
        """Each kind and label once, so that a person who gets out of a car is told of too."""
        alerts = self._store.alerts
        if not (new := found - await alerts.judged(rule, event)):
            return
        remember_ms = round(1000 * (self._config.alerts.retry + rule.cooldown + _SPARE_S))
        cooling = [await alerts.is_cooling_down(rule, event, subject) for subject in new]
        if all(cooling) or not await self._is_due(rule, event):
            await alerts.note_judged(rule, event, new, remember_ms)
            return
        self.outcomes["dropped"] += await alerts.enqueue(rule, event, new, remember_ms)
        for receiver in rule.receivers:
            self._senders[receiver.id].queued.set()

    async def _is_due(self, rule: Rule, event: Event) -> bool:
        alerts = self._store.alerts
        if now_us() - event.start_us > self._config.alerts.retry * SECOND_US:
            log.info("rule %r: event %s is older than alerts.retry, and raises no alert", rule.name, event.id)
            return False
        # The switch must be on now, and must have been on when it happened, which for a backlog is long ago.
        armed = await alerts.armed() and await alerts.armed(event.last_us)
        scheduled = is_scheduled(rule, event.start_us) or is_scheduled(rule, event.last_us)
        return armed and scheduled


class _Sender:
    """Sends one receiver's alerts, in order, from when it is made until its tasks are stopped."""

    def __init__(
        self,
        config: Config,
        store: Store,
        apprise: AppriseClient,
        outcomes: Counter[str],
        rule: Rule,
        receiver: Receiver,
    ) -> None:
        self.rule, self.receiver, self.queued, self.tasks = rule, receiver, asyncio.Event(), Background()
        self._config, self._apprise, self._outcomes = config, apprise, outcomes
        self._outbox = store.alerts.outbox(receiver)
        self.tasks.spawn(self._run)

    async def _run(self) -> None:
        with suppress(SettingsError):  # each send says so
            await self._apprise.check(self.receiver.address)  # loads Apprise before the first alert needs it
        while True:
            self.queued.clear()
            while alert := await self._outbox.oldest():
                name, what = f"rule {self.rule.name!r}: {self.receiver.service}", f"the alert of {alert.event.id}"
                sent = await deliver(partial(self._send, alert), partial(self._is_fresh, alert), name, what)
                await finish(self._outbox.done())
                self._outcomes["sent" if sent else "given_up"] += 1
                if sent:
                    await self._outbox.note_problem(None)
            await self.queued.wait()

    def _is_fresh(self, alert: Alert) -> bool:
        return now_us() - alert.queued_us < self._config.alerts.retry * SECOND_US

    async def _send(self, alert: Alert) -> Failure | None:
        event, picture = alert.event, None
        with suppress(OSError):
            picture = await in_thread(thumbnail_path(self._config.data, event.id).read_bytes)
        notice = event_notice(self.rule, event, self._config.public_url, picture)
        if failure := await self._apprise.send(self.receiver.address, notice):
            await self._outbox.note_problem(failure.problem)
        return failure
