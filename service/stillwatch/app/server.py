"""Starts and stops a whole service, in the order that loses nothing."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from functools import partial

import uvicorn

from stillwatch.app.http_limits import RequestTimeoutProtocol, allow_open_files
from stillwatch.app.parts import Service
from stillwatch.config.schema import CameraSource, Config, Tls
from stillwatch.runtime.threads import in_thread
from stillwatch.store.connect import open_store
from stillwatch.workers.pool import WorkerPool
from stillwatch.workers.supervisor import Supervisor
from stillwatch_client.common.warm_up import warm_up_numba
from stillwatch_client.protocol import MAX_MESSAGE_BYTES
from stillwatch_codec.errors import StillwatchError


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the caller's, since our own workers must finish before the sockets close."""
        yield


@asynccontextmanager
async def serving(
    config: Config, demo: CameraSource | None = None, pool: WorkerPool | None = None
) -> AsyncIterator[Service]:
    """`pool` is one that the caller has started early."""
    _check_certificate(config.tls)
    allow_open_files(config.limits.connections)
    with _listen(config.host, config.port) as listener:
        config.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        async with open_store(config) as store, AsyncExitStack() as stack:
            service = Service(config, store, config.local_url(listener.getsockname()[1]))
            await stack.enter_async_context(service.running())
            await stack.enter_async_context(_http(service, listener, config.tls))
            workers_url = service.local_url
            if config.tls.certificate:
                # Our own workers come in by loopback, so that recording depends on neither its name nor its expiry.
                inner = stack.enter_context(_listen("127.0.0.1", 0))
                workers_url = f"http://127.0.0.1:{inner.getsockname()[1]}"
                await stack.enter_async_context(_http(service, inner, Tls()))
            pool = pool or await stack.enter_async_context(WorkerPool(config.log_level).running())
            async with Supervisor(config, store, service.auth, service.identity, workers_url, pool).running(demo):
                service.background.spawn(partial(in_thread, warm_up_numba))
                yield service


def _check_certificate(tls: Tls) -> None:
    if tls.certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tls.certificate, tls.key, password="")
        except OSError as error:
            needed = "they must be a certificate and its own key, in PEM, with no passphrase"
            reason = needed if isinstance(error, ssl.SSLError) else error.strerror
            files = f"tls.certificate {tls.certificate} with tls.key {tls.key or 'left out'}"
            raise StillwatchError(f"cannot use {files}: {reason}") from None


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
        raise StillwatchError(f"cannot listen on {host} port {port}: {reason}") from None
    # Accepted sockets inherit this. asyncio sets it only on sockets that it made itself.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@asynccontextmanager
async def _http(service: Service, listener: socket.socket, tls: Tls) -> AsyncIterator[None]:
    options = uvicorn.Config(
        service.app,
        ssl_certfile=tls.certificate,
        ssl_keyfile=tls.key,
        http=RequestTimeoutProtocol,
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,  # a sign-in link's address holds its secret
        server_header=False,
        forwarded_allow_ips=list(service.config.trusted_proxies),
        limit_concurrency=2 * service.config.limits.connections + 100,
        ws_max_size=MAX_MESSAGE_BYTES,
        ws_per_message_deflate=False,
        ws_ping_timeout=300,  # a pong waits behind a worker's packets, and those behind the first compile
        timeout_graceful_shutdown=5,
    )
    server = _Server(options)
    task = asyncio.create_task(server.serve([listener]))
    while not server.started and not task.done():  # noqa: ASYNC110 (uvicorn has no event for it)
        await asyncio.sleep(0.005)
    try:
        yield
    finally:
        server.should_exit = True
        await task
