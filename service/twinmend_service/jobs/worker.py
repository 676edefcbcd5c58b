"""The process that runs one job: `python -m twinmend_service.jobs.worker`.

It reads a task from standard input and writes messages to standard output, each as a length
and that many packed bytes. The server keeps standard input open, so its end means that the
server is gone, however it went.
"""

import json
import os
import signal
import sys
import threading
import time
import traceback
from typing import Any, BinaryIO

from twinmend import InputError
from twinmend.model.document import build_model
from twinmend.policies import serialise
from twinmend_service.jobs.kinds import solve
from twinmend_service.jobs.process import HEADER_BYTES, framed
from twinmend_service.jobs.task import Context
from twinmend_service.storage.packing import pack, unpack

_NICENESS = 10  # live decisions come first
_PROGRESS_SECONDS = 0.1


class _Channel:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._reported_at = 0.0

    def send(self, **message: Any) -> None:
        self._stream.write(framed(pack(message)))
        self._stream.flush()

    def progress(self, share: float) -> None:
        if time.monotonic() - self._reported_at >= _PROGRESS_SECONDS:
            self._reported_at = time.monotonic()
            self.send(progress=float(share))


def _end_with_the_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.killpg(0, signal.SIGKILL)


def _run(task: dict[str, Any], channel: _Channel) -> dict[str, Any]:
    model = build_model(json.loads(task["document"]), max_entries=sys.maxsize)
    outcome = solve.run(solve.SolveRequest(**task["request"]), Context(model, channel.progress))
    return {
        "files": {"result": json.dumps(outcome.result, allow_nan=False).encode()},
        "policies": [
            (serialise.policy_id(p), solve.summary(p), pack(serialise.to_data(p)))
            for p in outcome.policies
        ],
    }


def main() -> None:
    os.nice(_NICENESS)
    # Whatever a library prints must not land among the messages.
    channel = _Channel(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)
    size = int.from_bytes(sys.stdin.buffer.read(HEADER_BYTES))
    packed = sys.stdin.buffer.read(size)
    if not 0 < size == len(packed):
        return
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    try:
        channel.send(done=_run(unpack(packed), channel))
    except InputError as error:
        channel.send(failed=str(error))
    except Exception as error:
        traceback.print_exc()
        channel.send(crashed=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
