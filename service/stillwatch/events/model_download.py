"""Fetches YOLOX-Nano (Megvii, Apache-2.0) from its publisher. Only a user's click or command comes here."""

import asyncio
import hashlib
import ssl
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from stillwatch.runtime.threads import in_thread
from stillwatch_client.common.trust import is_local
from stillwatch_client.media.images import write_whole
from stillwatch_codec.errors import StillwatchError

_SILENCE_S, _WHOLE_S = 30, 1800


class Published(NamedTuple):
    url: str
    size: int
    sha256: str


PUBLISHED = Published(
    "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_nano.onnx",
    3_659_407,
    "c789161ed43c8269fcd4e67c67eeeb4e80c622da2eb296a20bc6007bd18a0b7d",
)


class DownloadError(StillwatchError):
    """Nothing was kept, and a model that was there before still is."""


def downloaded_path(data: Path) -> Path:
    return data / "models" / "yolox_nano.onnx"


async def download_model(path: Path) -> None:
    content = await _fetch(PUBLISHED)
    if (found := hashlib.sha256(content).hexdigest()) != PUBLISHED.sha256:
        raise DownloadError(
            f"the download was not kept, since it is not the expected file: it has {len(content):,} bytes and the "
            f"SHA-256 {found}, not {PUBLISHED.size:,} bytes and {PUBLISHED.sha256}"
        )
    try:
        await in_thread(write_whole, path, content)
    except OSError as error:
        raise DownloadError(f"cannot write the model to {path}: {error.strerror}") from None


async def _fetch(published: Published) -> bytes:
    import httpx  # it takes time to load

    content, failed = bytearray(), f"cannot download the model from {urlsplit(published.url).hostname}"
    trust, use_proxy = await in_thread(ssl.create_default_context), not is_local(published.url)
    try:
        async with (
            asyncio.timeout(_WHOLE_S),
            httpx.AsyncClient(verify=trust, trust_env=use_proxy, timeout=_SILENCE_S, follow_redirects=True) as client,
            client.stream("GET", published.url, headers={"accept-encoding": "identity"}) as reply,
        ):
            if not reply.is_success:
                raise DownloadError(f"{failed}: it answered {reply.status_code}")
            async for piece in reply.aiter_raw():
                content += piece
                if len(content) > published.size:
                    raise DownloadError(f"{failed}: the file is larger than the expected {published.size:,} bytes")
    except (httpx.HTTPError, TimeoutError) as error:
        raise DownloadError(f"{failed}: {str(error) or 'it did not answer in time'}") from None
    return bytes(content)
