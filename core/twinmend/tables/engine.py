"""DuckDB, with a temporary folder for what does not fit in memory.

It can fetch no extension. Users' names and text reach it only as parameters or as data.
"""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from twinmend.errors import InputError
from twinmend.scratch import scratch_folder

_BASE_MB, _COLUMN_MB = 300, 8
_MOST_THREADS = 2  # each has buffers of its own


class Engine:
    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._parameters: dict[str, object] = {}

    def bound(self, value: object) -> str:
        """Return what stands for a value in a statement."""
        self._parameters[name := f"p{len(self._parameters)}"] = value
        return f"${name}"

    def file(self, path: Path) -> str:
        """Likewise for one local file, whatever its name looks like."""
        return self.bound(glob.escape(str(path.absolute())))

    def run(self, statement: str) -> Any:
        used = {name: self._parameters[name] for name in re.findall(r"\$(p\d+)", statement)}
        return self._connection.execute(statement, used or None)

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(self.run(query).fetchall())

    def row(self, query: str) -> tuple[Any, ...]:
        return self.rows(query)[0]

    def arrays(self, query: str) -> dict[str, Any]:
        """By column. One that has a NULL is a masked array."""
        return dict(self.run(query).fetchnumpy())

    def run_on(self, statement: str, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
        """Run a statement that reads these as the table `given`. Lists hold text."""
        arrays = {k: np.array(v, object) if isinstance(v, list) else v for k, v in columns.items()}
        self._connection.register("given", arrays)
        self.run(statement)
        self._connection.unregister("given")

    def make_room(self, columns: int) -> None:
        self.run(f"SET memory_limit = '{_BASE_MB + _COLUMN_MB * columns}MB'")


@contextmanager
def engine() -> Iterator[Engine]:
    import duckdb

    with scratch_folder() as folder:
        settings: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "enable_external_file_cache": False,
            "temp_directory": str(folder / "spilled"),
            "memory_limit": f"{_BASE_MB}MB",
            "threads": min(os.cpu_count() or 1, _MOST_THREADS),
        }
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
            try:
                yield Engine(connection)
            except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
                raise InputError(
                    f"there is no room to work on the log in {folder.parent} (TMPDIR): "
                    f"{first_line(error)}"
                ) from None
            except RuntimeError as error:  # how the engine passes Ctrl-C on
                if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise


def first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:200]
