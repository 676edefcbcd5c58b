"""The models that the service starts with: the built-in one, and the files of a folder."""

import logging
from contextlib import suppress
from pathlib import Path

from twinmend import ModelError
from twinmend.model.loading import BUILTIN, FORMATS, builtin_text, read_file
from twinmend_service.errors import ModelNotFoundError, ServiceError, UnavailableError
from twinmend_service.models.catalog import Catalog

log = logging.getLogger(__name__)


async def register_models(catalog: Catalog, folder: Path | None) -> list[str]:
    """Store what is new, and return the names. A bad file is logged, and stops nothing."""
    taken: dict[str, Path] = {}
    paths = [
        path
        for path in (sorted(folder.iterdir()) if folder else [])
        if path.suffix.lower() in FORMATS and not path.name.startswith(".")
    ]
    replaced = any(path.stem == BUILTIN for path in paths)
    if not replaced:
        await _register_builtin(catalog, replaced=False)  # first, so that it is solved first
    for path in paths:
        format = FORMATS[path.suffix.lower()]
        if path.stem in taken:
            log.error("skipped %r: %r has the same model name", str(path), taken[path.stem].name)
            continue
        try:
            await catalog.put_from_file(path.stem, await catalog.parse(read_file(path), format))
            taken[path.stem] = path
        except UnavailableError:
            raise
        except (ModelError, ServiceError) as error:
            log.error("skipped %r: %s", str(path), error)
    if replaced:
        await _register_builtin(catalog, replaced=True)
    return [BUILTIN, *taken]


async def _register_builtin(catalog: Catalog, *, replaced: bool) -> None:
    """Store the built-in model, unless a file of its name, even a bad one, has replaced it."""
    if replaced:
        with suppress(ModelNotFoundError):
            await catalog.get(BUILTIN)
            return
    try:
        await catalog.put_from_file(BUILTIN, await catalog.parse(builtin_text(), "yaml"))
    except UnavailableError:
        raise
    except ServiceError as error:
        log.error("skipped the built-in model: %s", error)
