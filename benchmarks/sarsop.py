"""Runs SARSOP's `pomdpsol` and reads its bounds over time."""

import re
import subprocess
import tempfile
from pathlib import Path

import twinmend

_ROW = re.compile(r"^ *([\d.e+-]+) +\d+ +\d+ +(\S+) +(\S+) +\S+ +\d+ +\d+ *$", re.MULTILINE)


def sarsop_trace(program, model, seconds, precision):
    """Return rows of CPU seconds, lower and upper bound, as rewards. Loading is not counted.

    SARSOP maximises whatever it is given and refuses rounded rows, so it gets a clean file.
    """
    document = {key: value for key, value in model.document.items() if key != "costs"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.pomdp")
        twinmend.save_model(twinmend.load_model(document | {"rewards": model.rewards}), file)
        arguments = [file, "--precision", precision, "--timeout", seconds]
        printed = subprocess.run(
            [Path(program).resolve(), *map(str, arguments)],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=10 * seconds + 120,
        ).stdout
    return [tuple(map(float, row)) for row in _ROW.findall(printed)]
