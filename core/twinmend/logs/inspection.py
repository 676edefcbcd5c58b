"""A first look at a log: what its columns seem to be, and how to calibrate from it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from twinmend.errors import InputError, listed, shown
from twinmend.logs import flags
from twinmend.logs.channels import Channel, survey_channels
from twinmend.logs.columns import Columns, Paths, as_paths
from twinmend.logs.log import Log
from twinmend.logs.roles import Role, Roles
from twinmend.tables.moments import AmbiguousDatesError
from twinmend.tables.sources import Dialect

_LISTED_ASSETS = 100
_FEW_RUNS = 3


@dataclass(frozen=True)
class InspectedColumn:
    """A column or, in a long table, a tag."""

    name: str
    """Its heading, or its number if the file has none."""
    role: Role
    """What it seems to be. A `category` has few values, and may be a truth or a condition."""
    examples: list[str]
    """Some of its first values."""
    note: str
    """Its range, what it lacks, or why it is dead."""


@dataclass(frozen=True)
class Inspection:
    """The result of `twinmend.inspect`."""

    rows: int
    """How many the log has, once it is pivoted and repeats are merged."""
    columns: list[InspectedColumn]
    """In the first file's order."""
    asset_count: int
    """Without an asset column, each file is one."""
    assets: list[str]
    """The first of their names."""
    interval: float | None
    """The usual seconds, or cycles, between rows. Null without a time column."""
    first: str | None
    """The earliest time."""
    last: str | None
    """The latest time."""
    gaps: int
    """How many intervals are far longer than usual."""
    dead_channels: list[str]
    """Measurements that are constant, empty, or frozen for a long stretch."""
    options: dict[str, Any]
    """The suggested arguments of `calibrate`. Check them: they are guesses."""
    command: str
    """The same, as a command line."""
    warnings: list[str]


def inspect(
    files: Paths,
    *,
    time: flags.Time = None,
    asset: flags.Asset = None,
    tag: flags.Tag = None,
    value: flags.Value = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    time_format: flags.TimeFormat = None,
    timezone: flags.Timezone = None,
    missing: flags.Missing = (),
) -> Inspection:
    """Guess what a log's columns are, read it all that way, and suggest how to calibrate."""
    paths, dialect = as_paths(files), Dialect(encoding, decimal, time_format, timezone, missing)
    roles = Roles(paths, Columns(time=time, asset=asset, tag=tag, value=value), dialect)
    columns, doubts = roles.guessed(), []
    unnamed = replace(columns, truth=None, label=None, action=None)
    try:
        log = Log(paths, unnamed, dialect)
    except AmbiguousDatesError as error:
        dialect = replace(dialect, time_format=roles.likelier_order(columns.time or ""))
        doubts.append(f"{error}. {dialect.time_format} spaces the dates better, and was ASSUMED.")
        log = Log(paths, unnamed, dialect)
    with log:
        channels, span = survey_channels(log)
    columns = replace(columns, features=() if columns.label else _measured(channels))
    options = _options(columns, dialect, log)
    described = [_described(roles, columns, name, channels.get(name)) for name in roles.names]
    return Inspection(
        rows=log.rows,
        columns=described,
        asset_count=len(log.assets),
        assets=[each.name for each in log.assets.values()][:_LISTED_ASSETS],
        interval=log.spacing.usual if log.timeline else None,
        first=log.timeline.shown(span[0]) if log.timeline else None,
        last=log.timeline.shown(span[1]) if log.timeline else None,
        gaps=log.gaps,
        dead_channels=[name for name, each in channels.items() if each.dead or each.frozen],
        options=options,
        command=_command([str(path) for path in paths], options),
        warnings=[*doubts, *log.warnings, *_advice(options, described)],
    )


def measurements(files: Paths, columns: Columns, dialect: Dialect) -> list[str]:
    """The columns or tags that hold live measurements, and have no other role."""
    paths = as_paths(files)
    guessed = Roles(paths, columns, dialect).guessed()
    if columns.tag and guessed.asset == columns.tag != columns.asset:
        raise InputError(
            f"the tags seem to begin with their machines; give {shown(columns.tag)} as `asset` "
            "(--asset) too, or else name the `features`"
        )
    if numeric := guessed.features:
        keys = replace(columns, features=numeric, action=None, conditions=())
        with Log(paths, keys, dialect) as log:
            numeric = _measured(survey_channels(log)[0])
    if not numeric:
        raise InputError(
            "give a `label` column or `features` columns; none looks like a measurement"
        )
    return list(numeric)


def _measured(channels: dict[str, Channel]) -> list[str]:
    return [name for name, each in channels.items() if not (each.dead or each.categorical)]


def _described(
    roles: Roles, columns: Columns, name: str, channel: Channel | None
) -> InspectedColumn:
    role = roles.of(name, columns)
    if channel is not None:
        role = "dead" if channel.dead else "category" if channel.categorical else "feature"
    return InspectedColumn(name, role, roles.examples(name), channel.note if channel else "")


def _options(columns: Columns, dialect: Dialect, log: Log) -> dict[str, Any]:
    keys = ("time", "asset", "episode", "tag", "value", "truth", "label", "action", "features")
    options = {key: getattr(columns, key) for key in keys}
    options |= {key: getattr(dialect, key) for key in flags.OF_DIALECT}
    lengths = [len(each.rows) for each in log.assets.values()]
    lives = log.timeline and log.timeline.kind == "cycle" and len(set(lengths)) >= _FEW_RUNS
    options["run_to_failure"] = bool(lives and not columns.truth)
    return {key: list(v) if isinstance(v, tuple) else v for key, v in options.items() if v}


def _command(files: Sequence[str], options: dict[str, Any]) -> str:
    words = ["twinmend", "calibrate", *(f"./{f}" if f.startswith("-") else f for f in files)]
    for key, given in options.items():
        flag, values = f"--{key.replace('_', '-')}", given if isinstance(given, list) else [given]
        if given is True:
            words.append(flag)
            continue
        if isinstance(given, list) and not any("," in each for each in given):
            values = [",".join(given)]
        for each in values:
            words += [f"{flag}={each}"] if each.startswith("-") else [flag, each]
    return shlex.join([*words, "-o", "model.yaml"])


def _advice(options: dict[str, Any], columns: Sequence[InspectedColumn]) -> list[str]:
    said, categories = [], [each.name for each in columns if each.role == "category"]
    if "truth" not in options and categories:
        said.append(f"No column is named like a truth. Could it be {listed(categories, 10)}?")
    if "run_to_failure" in options:
        said.append(
            "The assets count their own cycles and last for different times, so they may have run "
            "to failure. If not, leave out --run-to-failure."
        )
    return said
