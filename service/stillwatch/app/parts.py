"""The service put together: its routes, and the parts that run beside them."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from urllib.parse import urlsplit

from fastapi import FastAPI
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from stillwatch import alerts as notify
from stillwatch.api import (
    accounts,
    calls,
    cameras,
    discovery,
    errors,
    events,
    health,
    live,
    live_pages,
    live_whep,
    metrics,
    middleware,
    pictures,
    recordings,
    session,
    uplink,
    uplink_webrtc,
)
from stillwatch.archive import recorder
from stillwatch.calls import hub as calls_hub
from stillwatch.ingest import hub
from stillwatch.live import hub as live_hub
from stillwatch.service import Service

# Under /api/v1.
ROUTERS = [
    session.router,
    cameras.router,
    pictures.router,
    discovery.router,
    events.router,
    recordings.router,
    accounts.router,
    uplink.router,
    uplink_webrtc.router,
    live.router,
    live_whep.router,
    calls.router,
]
ROOT_ROUTERS = [
    health.router,
    metrics.router,
    live_pages.router,
]
# Entered in this order before the first request, and left in reverse after the last.
PARTS: list[Callable[[Service], AbstractAsyncContextManager[None]]] = [
    notify.running,
    recorder.running,
    hub.running,
    live_hub.running,
    calls_hub.running,
]


def create_app(service: Service) -> FastAPI:
    # No Swagger page, which would load scripts from a CDN, and no redirects, which would lose a proxy's prefix.
    app = FastAPI(
        title="Stillwatch",
        version="1",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=errors.DOCUMENTED,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1")
    for router in ROOT_ROUTERS:
        app.include_router(router)
    errors.install(app)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=service.config.limits.request)
    app.add_middleware(middleware.BlankParameters)
    app.add_middleware(middleware.SafetyHeaders)
    app.add_middleware(middleware.PathPrefix, prefix=urlsplit(service.config.public_url or "").path)
    return app


@asynccontextmanager
async def running_parts(service: Service) -> AsyncIterator[None]:
    async with AsyncExitStack() as parts:
        parts.callback(service.close)
        try:
            for part in PARTS:
                await parts.enter_async_context(part(service))
            yield
        finally:
            await service.stop_tasks()
