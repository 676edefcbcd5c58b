"""The OpenAPI document, and the page that shows it with nothing from another host."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import TypeAdapter

from twinmend_service.api.authorization import public, scopes_of
from twinmend_service.api.descriptions import describe
from twinmend_service.api.examples import restored
from twinmend_service.api.operations import proxy_prefix
from twinmend_service.api.problems import Problem

DESCRIPTION = """\
Post a digital twin's regime labels, and get the intervention that is best in the long run.

**Start here:** open *Observe* and press *Execute*. That creates the twin `pump-7` on the built-in
model `arx-twin`, and returns its first decision.

Errors are `application/problem+json`, with a stable `code` and a `detail` that names the cause.
Lists return `items` and `next`; pass `next` as `cursor` for the following page. An unknown field
is refused.
"""

_STATIC = Path(__file__).with_name("static")


def add_docs(app: FastAPI, routes: Sequence[Any]) -> None:
    by_name = {route.name: route for route in routes}

    @cache
    def openapi() -> dict[str, Any]:
        document: dict[str, Any] = json.loads(json.dumps(app.openapi()), object_hook=restored)
        schemas = document["components"]["schemas"]
        responses = [r for route in routes for r in getattr(route, "responses", {}).values()]
        describe(schemas, [response.get("model") for response in responses])
        for name, schema in schemas.items():  # generators name their classes by the titles
            schema["title"] = name
        schemas["Problem"] = TypeAdapter(Problem).json_schema()
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for operations in document["paths"].values():
            for method, operation in operations.items():
                if scopes := scopes_of(by_name[operation["operationId"]], method.upper()):
                    operation["security"] = [{"key": []}, {}]
                    operation["description"] += f"\n\nWith keys, it needs: {' or '.join(scopes)}."
                for content in operation.get("requestBody", {}).get("content", {}).values():
                    schemas.update(content["schema"].pop("$defs", {}))
        return document

    @public
    async def page() -> Response:
        return FileResponse(_STATIC / "docs.html")

    @public
    async def description(request: Request) -> Response:
        prefix = proxy_prefix(request)
        return JSONResponse(openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))

    app.add_api_route("/openapi.json", description, include_in_schema=False)
    app.add_api_route("/docs", page, include_in_schema=False)
    app.mount("/static/docs", public(StaticFiles(directory=_STATIC)))
    app.mount("/static/swagger", public(StaticFiles(packages=[("fastapi_swagger", "resources")])))
