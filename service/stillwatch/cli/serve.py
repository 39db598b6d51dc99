"""`stillwatch serve`."""

import argparse
import logging
from functools import partial
from typing import TYPE_CHECKING

from stillwatch.config import Config, add_flags, load_config
from stillwatch.config.schema import CameraSource
from stillwatch_client.terminal.logs import start_logging
from stillwatch_codec.errors import SettingsError

if TYPE_CHECKING:
    from stillwatch.app.parts import Service

log = logging.getLogger(__name__)

_SHORT_TOKEN = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)


def run(args: argparse.Namespace) -> int:
    return serve(load_config(args))


def serve(config: Config, demo: CameraSource | None = None) -> int:
    import asyncio

    if config.data.is_file():
        raise SettingsError(f"the data folder {config.data} is a file")
    start_logging(config.log_level)
    if config.admin_token and len(config.admin_token) < _SHORT_TOKEN:
        log.warning("the administrator's token is short enough to guess: use at least %d characters", _SHORT_TOKEN)
    asyncio.run(_serve_until_signal(config, demo))
    return 0


async def _serve_until_signal(config: Config, demo: CameraSource | None) -> None:
    import asyncio

    from stillwatch.workers.pool import WorkerPool

    async with WorkerPool(config.log_level).running(len(config.cameras) or int(bool(demo))) as pool:
        from stillwatch.app.memory import keep_memory_flat
        from stillwatch.app.server import serving
        from stillwatch_client.terminal.progress import compile_progress
        from stillwatch_client.worker.job import on_stop_signal

        with compile_progress("the service"):
            async with serving(config, demo, pool) as service:
                on_stop_signal((stopping := asyncio.Event()).set)
                await _announce(service)
                service.background.spawn(partial(keep_memory_flat, service.connections))
                await stopping.wait()
                log.info("stopping")


async def _announce(service: "Service") -> None:
    url = service.config.public_url or service.local_url
    print(f"Stillwatch is running at {url}", flush=True)
    # Until an administrator has a password, a link is the way in.
    if not any(user.role == "admin" for user in await service.store.accounts.users.all()):
        print(f"Sign in with this link, which works once: {await service.auth.create_link(url)}", flush=True)
