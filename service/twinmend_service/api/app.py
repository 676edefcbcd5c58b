"""The application factory."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.types import ASGIApp

from twinmend import __version__
from twinmend_service.api import docs
from twinmend_service.api.problems import handle_errors
from twinmend_service.api.routes import (
    datasets,
    jobs,
    models,
    observations,
    policies,
    probes,
    twins,
)
from twinmend_service.api.shortcut import Shortcut
from twinmend_service.service import Service


def create_app(service: Service) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[dict[str, Service]]:
        yield {"service": service}

    app = FastAPI(
        title="twinmend",
        version=__version__,
        description=docs.DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (observations, twins, models, policies, datasets, jobs, probes):
        app.include_router(module.router)
    docs.add_docs(app)
    handle_errors(app)
    return Shortcut(app, observations.router)
