"""How long and how often a message is tried, for webhooks and alerts alike."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import NamedTuple

from stillwatch_client.common.tasks import backoff_s

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0
_AWAY = (
    HTTPStatus.REQUEST_TIMEOUT,
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)
_MOST_REFUSALS = 6


class Failure(NamedTuple):
    problem: str  # fit for the log
    is_refusal: bool = False  # perhaps of this one message, which must not hold up the rest for long


def answered(status: int) -> Failure:
    return Failure(f"it answered {status}", status not in _AWAY)


async def deliver(
    send: Callable[[], Awaitable[Failure | None]], is_fresh: Callable[[], bool], receiver: str, message: str
) -> bool:
    """False if it was given up. `receiver` and `message` are names for the log."""
    pauses_s, refusals, problem = backoff_s(FIRST_PAUSE_S, LONGEST_PAUSE_S), 0, None
    while is_fresh() and refusals < _MOST_REFUSALS:
        if problem:
            await asyncio.sleep(next(pauses_s))
        if (failure := await send()) is None:
            return True
        refusals += failure.is_refusal
        if problem != (problem := failure.problem):
            log.warning("%s failed, and will be tried again: %s", receiver, problem)
    log.warning("%s: gave up on %s: %s", receiver, message, problem or "it is too old")
    return False
