"""A load generator light enough to share two cores with the server. It only talks to loopback."""

import asyncio
import itertools
import json
import random
import re
import time
from contextlib import asynccontextmanager

import psutil
import uvloop

KEY = "a-key-for-benchmarks"
AUTHORIZATION = {"Authorization": f"Bearer {KEY}"}

_UPGRADE = (
    b"GET /v1/stream HTTP/1.1\r\nhost: localhost\r\nconnection: upgrade\r\nupgrade: websocket\r\n"
    b"sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
    b"authorization: Bearer %b\r\n\r\n" % KEY.encode()
)
_LENGTH = re.compile(rb"content-length: (\d+)")
_rng = random.Random(0)
_LABELS = itertools.cycle(
    _rng.choices(["Nominal", "SensorNoisy", "DynamicsOff", "Drift"], [92, 6, 1, 1], k=10_007)
)
_steps = {}


def observation(twin, spacing="steps"):
    """The next observation of a twin. Unless by `steps`, no two are equally far apart."""
    step = _steps[twin] = _steps.get(twin, 0) + (_rng.randint(2, 5000) if spacing == "gaps" else 1)
    when = {"time": 1e9 + 0.02 * (step + _rng.random())} if spacing == "time" else {"step": step}
    elapsed = {"elapsed": _rng.uniform(0, 10)} if spacing == "elapsed" else {}
    return {"label": next(_LABELS)} | when | elapsed


@asynccontextmanager
async def connection(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.settings["port"])

    async def post(path, body):
        content = json.dumps(body).encode()
        writer.write(
            b"POST %b HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n"
            b"authorization: Bearer %b\r\ncontent-length: %d\r\n\r\n%b"
            % (path.encode(), KEY.encode(), len(content), content)
        )
        head = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(_LENGTH.search(head)[1]))
        if not head.startswith(b"HTTP/1.1 200") or b'"error"' in answer:
            raise RuntimeError(answer[:300])

    yield post
    writer.close()


async def requests(server, request, count, connections):
    """Send `count` requests, each made by `request(connection_number)`."""

    async def send(number):
        async with connection(server) as post:
            for _ in range(count // connections):
                await post(*request(number))

    await asyncio.gather(*map(send, range(connections)))


async def streamed(server, request, count, connections, ahead=1):
    """As `requests`, on WebSockets that each keep `ahead` observations unanswered.

    Frames are made by hand, since a WebSocket library would be slower than the server.
    """

    def frame(number):
        path, body = request(number)
        content = json.dumps(body | {"twin": path.split("/")[3]}).encode()
        return b"\x81%c\0\0\0\0%b" % (0x80 | len(content), content)  # text, masked with zeros

    async def send(number):
        reader, writer = await asyncio.open_connection("127.0.0.1", server.settings["port"])
        writer.write(_UPGRADE)
        await reader.readuntil(b"\r\n\r\n")
        for _ in range(count // connections // ahead):
            writer.write(b"".join(frame(number * ahead + each) for each in range(ahead)))
            for _ in range(ahead):
                length = int.from_bytes((await reader.readexactly(4))[2:])
                if b'"error"' in (answer := await reader.readexactly(length)):
                    raise RuntimeError(answer[:300])
        writer.close()

    await asyncio.gather(*map(send, range(connections)))


def echo(_number):
    return "/echo", observation("echo")


def step(number):
    return f"/v1/twins/t{number}/observations", observation(f"t{number}")


def step_among(twins):
    """Steps of twins picked at random, so that few of a large fleet's are cached."""
    return lambda number: step(_rng.randrange(number, twins, 20))


def batch(twins, spacing="steps"):
    return "/v1/observations", {
        "observations": [{"twin": twin} | observation(twin, spacing) for twin in twins]
    }


def create_twins(server, twins):
    for start in range(0, len(twins), 5000):
        path, body = batch(twins[start : start + 5000])
        for each in body["observations"]:
            each["model"] = "arx-twin"
        server.http.post(path, json=body, headers=AUTHORIZATION).raise_for_status()


def cpu_seconds(server, traffic):
    """Run traffic, and return the CPU time that all the server's threads spent meanwhile."""
    process = psutil.Process(server.process.pid)
    before = sum(process.cpu_times()[:2])
    uvloop.run(traffic)
    return sum(process.cpu_times()[:2]) - before


async def paced(server, request, twins, hertz, seconds):
    """Return latencies, counted from when each request was due, so that a stall hides nothing."""
    latencies = []
    start = time.perf_counter() + 0.2

    async def send(number):
        phase = _rng.random()
        async with connection(server) as post:
            for tick in range(round(hertz * seconds)):
                due = start + (tick + phase) / hertz
                if (early := due - time.perf_counter()) > 0:
                    await asyncio.sleep(early)
                    due = time.perf_counter()  # the timer's own lateness is not the server's
                await post(*request(number))
                latencies.append(time.perf_counter() - due)

    await asyncio.gather(*map(send, range(twins)))
    return latencies
