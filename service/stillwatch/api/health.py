"""Whether this replica can do its work."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from stillwatch.api.parts import StoreDep

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def health(store: StoreDep) -> Health:
    """Needs no token. It answers 503 while Redis does not answer."""
    await store.ping()
    return Health()
