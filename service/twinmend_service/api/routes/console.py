"""The console's page and files."""

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from twinmend_service import console


def add_console(app: FastAPI) -> None:
    async def page() -> Response:
        headers = {"Content-Security-Policy": console.CONTENT_SECURITY_POLICY}
        return FileResponse(console.PAGE, headers=headers)

    app.add_api_route("/", page, include_in_schema=False)
    app.mount("/static/console", StaticFiles(directory=console.STATIC))
