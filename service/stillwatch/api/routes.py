"""The routes put together."""

from urllib.parse import urlsplit

from fastapi import FastAPI
from starlette.datastructures import State
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from stillwatch.api import (
    accounts,
    alerts,
    calls,
    cameras,
    discovery,
    errors,
    events,
    exports,
    health,
    live,
    live_pages,
    live_whep,
    metrics,
    middleware,
    model,
    originals,
    pictures,
    recordings,
    session,
    uplink,
    uplink_webrtc,
)
from stillwatch.config import Config

# Under /api/v1.
ROUTERS = [
    session.router,
    cameras.router,
    pictures.router,
    discovery.router,
    events.router,
    alerts.router,
    model.router,
    recordings.router,
    exports.router,
    originals.router,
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


def create_app(config: Config, **parts: object) -> FastAPI:
    """`parts` are those that api/parts.py names."""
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
    app.state = State({"config": config, **parts})
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1")
    for router in ROOT_ROUTERS:
        app.include_router(router)
    errors.install(app)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=config.limits.request)
    app.add_middleware(middleware.BlankParameters)
    app.add_middleware(middleware.SafetyHeaders)
    app.add_middleware(middleware.PathPrefix, prefix=urlsplit(config.public_url or "").path)
    return app
