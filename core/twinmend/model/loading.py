"""Models from files, from text and by built-in name."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from twinmend import text
from twinmend.errors import InputError, ModelError
from twinmend.model import syntax
from twinmend.model.document import MAX_MODEL_ENTRIES, build_model
from twinmend.model.fields import located
from twinmend.model.model import Model

Format = Literal["json", "yaml"]

BUILTIN = "arx-twin"
FORMATS: Mapping[str, Format] = {".json": "json", ".yaml": "yaml", ".yml": "yaml"}
MAX_FILE_BYTES = 64 * 2**20


def load_model(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """Load a model from a JSON or YAML file, from a document, or by the name `arx-twin`.

    Raises `ModelError`, with the place and the cause, if it cannot be read or is not valid.
    """
    if isinstance(source, Mapping):
        return build_model(source)
    if source == BUILTIN:
        return read_model(builtin_text(), "yaml")
    path = Path(source)
    with located(str(path)):
        return read_model(read_file(path), FORMATS.get(path.suffix.lower()))


def builtin_text() -> bytes:
    return (resources.files(__package__) / "builtin" / f"{BUILTIN}.yaml").read_bytes()


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot be read ({error.strerror})") from None
    if len(data) > MAX_FILE_BYTES:
        raise ModelError(f"larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def read_model(
    data: bytes,
    format: Format | None = None,
    *,
    max_entries: int = MAX_MODEL_ENTRIES,
    max_aliased_values: int = syntax.MAX_ALIASED_VALUES,
) -> Model:
    """Read a model from a file's bytes. With no `format`, the content decides."""
    try:
        document = _parse(text.unpasted(text.decode(data)), format, max_aliased_values)
    except InputError as error:
        raise ModelError(str(error)) from None
    return build_model(document, max_entries=max_entries)


def _parse(content: str, format: Format | None, max_aliased_values: int) -> Any:
    looks_like_json = re.match(r'\s*\{\s*"', content)
    if content.strip() and (format == "json" or (format is None and looks_like_json)):
        return syntax.parse_json(content)
    return syntax.parse_yaml(content, max_aliased_values=max_aliased_values)
