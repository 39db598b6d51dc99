"""The originals that a worker keeps: what it holds, and fetching them."""

from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stillwatch.api.deps import Body, Instant, KnownCamera
from stillwatch.api.parts import FetchRequestsDep, StoreDep
from stillwatch.archive.fetcher import OriginalsGone
from stillwatch.store.fetches import FetchRequest
from stillwatch_client.common.times import to_rfc3339

router = APIRouter(tags=["recordings"], prefix="/cameras/{name}/originals")


class NewFetch(Body):
    start: Instant
    end: Instant


class HeldJson(BaseModel):
    start: str
    end: str


class FetchJson(HeldJson):
    id: str
    state: Literal["waiting", "fetching", "done", "gone"]
    bytes_done: int
    bytes_total: int | None = Field(description="Null until the worker has answered")
    detail: str | None


class OriginalsJson(BaseModel):
    held: list[HeldJson] = Field(description="What the worker last said that it keeps")
    items: list[FetchJson] = Field(description="The unfinished fetches and the latest finished ones, newest first")


@router.get("")
async def list_originals(name: KnownCamera, store: StoreDep) -> OriginalsJson:
    # In this order, a fetch that finishes meanwhile is not missed.
    fetches = {each.id: each for each in await store.fetches.unfinished(name)}
    fetches |= {each.id: each for each in (await store.fetches.finished(name))[::-1]}
    return OriginalsJson(
        held=[HeldJson(start=to_rfc3339(start), end=to_rfc3339(end)) for start, end in await store.fetches.held(name)],
        items=[_fetch_json(each) for each in sorted(fetches.values(), key=lambda each: -each.asked_us)],
    )


@router.post("", status_code=202)
async def fetch_originals(name: KnownCamera, body: NewFetch, requests: FetchRequestsDep) -> FetchJson:
    """Asks the worker for that span, now or whenever it is next connected. 410 says that the span is gone."""
    if body.end < body.start:
        raise HTTPException(400, "end is before start")
    try:
        return _fetch_json(await requests.add(name, max(body.start, 0), max(body.end, 0)))
    except OriginalsGone as error:
        raise HTTPException(410, str(error)) from None


@router.delete("/{id}", status_code=204)
async def cancel_fetch(name: KnownCamera, id: str, store: StoreDep) -> None:
    """What has arrived stays."""
    if not await store.fetches.cancel(name, id):
        raise HTTPException(404, f"camera {name} has no unfinished fetch {id}")


def _fetch_json(fetch: FetchRequest) -> FetchJson:
    return FetchJson(start=to_rfc3339(fetch.start_us), end=to_rfc3339(fetch.end_us), **fetch.model_dump())
