"""`twinmend send`."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

import twinmend
from twinmend import InputError
from twinmend.calibration.log import Columns, Log
from twinmend.calibration.replay import replay_columns, usual_timing
from twinmend.errors import shown
from twinmend.tables.sources import Dialect
from twinmend_service.cli.logs import Files
from twinmend_service.cli.options import with_options_of
from twinmend_service.cli.running import AsJson, progress_bar
from twinmend_service.errors import StartupError
from twinmend_service.wire import check_id


@with_options_of(twinmend.replay)
def send(
    files: Files,
    model: Annotated[str, typer.Option(help="The name of a model that the service has.")],
    url: Annotated[str, typer.Option(help="The service.")] = "http://127.0.0.1:8000",
    twin: Annotated[
        str | None, typer.Option(show_default="one named after each file", help="Takes all rows.")
    ] = None,
    new_episode: Annotated[
        bool, typer.Option("--new-episode", help="Reset a twin that has other readings.")
    ] = False,
    batch: Annotated[int, typer.Option(min=1, help="The most rows in one request.")] = 1000,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Post a recorded log to live twins. Run it again to go on after an interruption.

    If the service has keys, set TWINMEND_API_KEY to one that may read and observe.
    """
    import twinmend_client as tc
    from twinmend_service.cli.sender import Sender

    dialect = Dialect(options.pop("encoding", None), options.pop("decimal", None))
    timing, paths = options.pop("action_timing", None), _by_twin(files, twin)
    with ExitStack() as stack:
        try:
            client = stack.enter_context(tc.Client(url, timeout=60))
            active = client.model(model, client.model(model).active_version)
            loaded = twinmend.load_model(active.document or {})
            columns, senders = replay_columns(loaded, Columns(**options)), []
            for twin_id, its_files in paths.items():  # all is checked before anything is sent
                log = stack.enter_context(Log(its_files, columns, dialect))
                its_timing = timing or usual_timing(log, loaded)
                senders.append(Sender(client, twin_id, model, loaded, log, its_timing, new_episode))
                for warning in log.warnings:
                    print(f"warning: {warning}", file=sys.stderr)
            results = {}
            for sender in senders:
                with progress_bar(sender.twin_id, logged=True) as progress:
                    results[sender.twin_id] = sent = sender.send(batch, progress)
                for warning in sent.warnings:
                    print(f"warning: {sender.twin_id}: {warning}", file=sys.stderr)
                if not as_json:
                    print(f"{sender.twin_id}: {sent}")
        except tc.TwinmendError as error:
            hint = ""
            if isinstance(error, (tc.UnreachableError, tc.UnavailableError)):
                hint = "; run the same command again to go on"
            elif isinstance(error, (tc.UnauthorizedError, tc.ForbiddenError)):
                hint = "; set TWINMEND_API_KEY to a key with `read+observe`"
            raise StartupError(f"{error}{hint}") from None
    if as_json:
        print(msgspec.json.encode({"twins": results}).decode())


def _by_twin(files: list[Path], twin: str | None) -> dict[str, list[Path]]:
    if twin is not None:
        return {check_id(twin, "twin id"): files}
    paths: dict[str, list[Path]] = {}
    for file in files:
        name = re.sub(r"[^A-Za-z0-9._:-]+", "-", file.stem).strip("-.")
        if not name or name in paths:
            why = f"would share the twin {shown(name)} with {paths[name][0]}" if name else ""
            raise InputError(f"{file}: {why or 'its name makes no twin id'}; give --twin")
        paths[name] = [file]
    return paths
