"""The console's page and files."""

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from twinmend_service import console
from twinmend_service.api.authorization import public


def add_console(app: FastAPI) -> None:
    @public
    async def page() -> Response:
        headers = {"Content-Security-Policy": console.CONTENT_SECURITY_POLICY}
        return FileResponse(console.PAGE, headers=headers)

    app.add_api_route("/", page, include_in_schema=False)
    app.mount("/static/console", public(StaticFiles(directory=console.STATIC)))
