"""The yardstick: a bare FastAPI route with a pydantic body, on the service's own server stack."""

import socket

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Observation(BaseModel):
    label: str
    step: int


@app.post("/echo")
async def echo(observation: Observation) -> Observation:
    return observation


@app.get("/readyz")
async def ready() -> None:
    """Lets the benchmark wait for this server as it does for the service."""


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"serving on http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    config = uvicorn.Config(
        app, loop="uvloop", http="httptools", access_log=False, proxy_headers=False
    )
    uvicorn.Server(config).run([listener])
