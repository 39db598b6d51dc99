"""The object model: what the service has, getting the publisher's, and handing it to workers."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from stillwatch.api.deps import Admin, Body, Sender
from stillwatch.api.parts import ModelDep
from stillwatch.events.model import ServiceModel
from stillwatch.events.model_download import DownloadError

router = APIRouter(tags=["events"])

_BYTES = "application/octet-stream"


class ModelChoice(Body):
    origin: Literal["publisher"]


class ModelJson(BaseModel):
    origin: Literal["publisher", "config"] = Field(description="`config` if objects.model names a file")
    sha256: str | None = Field(description="Null while there is no model, and so no labels")
    size: int | None
    problem: str | None


@router.get("/objects/model")
async def get_model(_: Admin, model: ModelDep) -> ModelJson:
    return _model_json(model)


@router.put("/objects/model")
async def download_model(_: Admin, body: ModelChoice, model: ModelDep) -> ModelJson:
    """Downloads YOLOX-Nano from its publisher, and answers when it has been checked and is in use."""
    _refuse_if_own(model)
    try:
        await model.download()
    except DownloadError as error:
        raise HTTPException(424, str(error)) from None  # a 502 would look like a proxy's, with the service away
    return _model_json(model)


@router.delete("/objects/model", status_code=204)
async def remove_model(_: Admin, model: ModelDep) -> None:
    _refuse_if_own(model)
    await model.remove()


@router.get("/cameras/{name}/model/{sha256}", response_class=Response, responses={200: {"content": {_BYTES: {}}}})
async def fetch_model(_: Sender, sha256: str, model: ModelDep) -> Response:
    """For a camera's worker. It takes a Range header."""
    if (file := model.current()) is None or file.sha256 != sha256:
        raise HTTPException(404, "the service has no model with this checksum")
    return FileResponse(model.path, media_type=_BYTES)


def _refuse_if_own(model: ServiceModel) -> None:
    if model.is_own:
        raise HTTPException(409, "objects.model names a file of your own; take that setting out first")


def _model_json(model: ServiceModel) -> ModelJson:
    sha256, size = model.current() or (None, None)
    return ModelJson(origin="config" if model.is_own else "publisher", sha256=sha256, size=size, problem=model.problem)
