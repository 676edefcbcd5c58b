"""What an upload's first rows show.

Parquet takes the engine, which stays out of the service's process. So for that, this module is run
as a program, with the file's path.
"""

import asyncio
import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from twinmend import InputError
from twinmend.tables.sources import Dialect, is_parquet
from twinmend.tables.table import Table
from twinmend_service.errors import InvalidDatasetError
from twinmend_service.settings import Settings

_SECONDS = 60


async def describe(path: Path, settings: Settings) -> dict[str, Any]:
    dialect = Dialect(
        max_workbook_bytes=settings.max_workbook_bytes,
        max_unpacked_bytes=settings.max_dataset_bytes,
    )
    found = await (_in_child(path) if is_parquet(path) else asyncio.to_thread(_read, path, dialect))
    if "refusal" in found:
        raise InvalidDatasetError(f"the table: {found['refusal']}")
    return found


def _read(path: Path, dialect: Dialect) -> dict[str, Any]:
    try:
        table = Table.open(path, dialect)
    except InputError as error:
        return {"refusal": str(error).replace(str(path), "the upload")}
    return {
        "format": table.source.encoding or table.source.kind,
        "columns": msgspec.to_builtins(table.columns()),
        "warnings": list(table.source.notes),
    }


async def _in_child(path: Path) -> dict[str, Any]:
    program = sys.executable, "-P", "-m", __name__, str(path)
    child = await asyncio.create_subprocess_exec(*program, stdout=asyncio.subprocess.PIPE)
    try:
        printed, _ = await asyncio.wait_for(child.communicate(), _SECONDS)
        return dict(json.loads(printed))
    except (TimeoutError, ValueError):
        return {"refusal": "is not a readable Parquet file"}
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()


if __name__ == "__main__":
    print(json.dumps(_read(Path(sys.argv[1]), Dialect())))
