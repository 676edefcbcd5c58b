"""The models that the service starts with: the built-in one, and the files of a folder."""

import logging
from pathlib import Path

from twinmend import ModelError
from twinmend.model.loading import BUILTIN, FORMATS, builtin_text, read_file
from twinmend_service.errors import ServiceError, UnavailableError
from twinmend_service.models.catalog import Catalog

log = logging.getLogger(__name__)


async def register_models(catalog: Catalog, folder: Path | None) -> list[str]:
    """Store what is new, and return the names. A bad file is logged, and stops nothing."""
    taken: dict[str, Path] = {}
    for path in sorted(folder.iterdir()) if folder else []:
        format = FORMATS.get(path.suffix.lower())
        if format is None or path.name.startswith("."):
            continue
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
    return list(taken)


async def register_builtin(catalog: Catalog, folder: Path | None) -> None:
    """Store the built-in model, unless the folder has a file to take its place."""
    if folder and any((folder / f"{BUILTIN}{suffix}").exists() for suffix in FORMATS):
        return
    try:
        await catalog.put_from_file(BUILTIN, await catalog.parse(builtin_text(), "yaml"))
    except UnavailableError:
        raise
    except ServiceError as error:
        log.error("skipped the built-in model: %s", error)
