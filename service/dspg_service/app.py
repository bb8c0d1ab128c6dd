"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from dspg_service import openapi
from dspg_service.access import BrowserGuard
from dspg_service.context import Context
from dspg_service.refusals import install_handlers
from dspg_service.routes import dashboard, datasets, graphs, health, jobs, progress, results, submissions


def create_app(context: Context) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with context.running():
            yield

    app = FastAPIOffline(
        title="dspg-service",
        version=version("dspg-service"),
        description=openapi.DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    app.state.context = context
    for module in (jobs, submissions, progress, results, graphs, datasets, health):
        app.include_router(module.router)
    dashboard.install(app)
    install_handlers(app)
    openapi.complete_schema(app)
    if origins := context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=[origin.rstrip("/") for origin in origins],
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "Content-Type", "Idempotency-Key", "Last-Event-ID"],
            expose_headers=["Content-Disposition", "Location", "Retry-After"],
        )
    app.add_middleware(BrowserGuard, settings=context.settings)
    return app
