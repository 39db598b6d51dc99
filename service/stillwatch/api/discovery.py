"""Looking for cameras from the service's machine."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stillwatch.api.cameras import Address, Secret
from stillwatch.api.deps import Admin, Body
from stillwatch.api.parts import ConfigDep
from stillwatch_client.discovery import ask, discover
from stillwatch_client.discovery.found import FoundCamera
from stillwatch_client.discovery.probe import NONE

router = APIRouter(tags=["cameras"])


class Search(Body):
    address: Address | None = Field(default=None, description="Ask this one ONVIF camera, and search for none")
    user: Secret | None = None
    password: Secret | None = None


class FoundCameras(BaseModel):
    items: list[FoundCamera]


@router.post("/discovery")
async def discover_cameras(_: Admin, body: Search, config: ConfigDep) -> FoundCameras:
    """USB cameras, and ONVIF cameras that answer a probe. It takes a few seconds."""
    interfaces = config.discovery.interfaces
    if body.address is None:
        if body.user or body.password:
            raise HTTPException(400, "a user and password need an address, so that no other device is sent them")
        return FoundCameras(items=await discover(interfaces))
    if interfaces == NONE:
        raise HTTPException(409, "looking for network cameras is switched off by discovery.interfaces")
    return FoundCameras(items=await ask([body.address], body.user, body.password))
