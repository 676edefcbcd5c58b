"""Reads a table of failures, repairs and findings, whose columns are found by their words."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from twinmend import fields
from twinmend.errors import InputError, listed, shown
from twinmend.logs import guessing, wording
from twinmend.logs.columns import Columns
from twinmend.logs.guessing import Sampled
from twinmend.logs.notation import Notation, notation_of
from twinmend.logs.timeline import Timeline
from twinmend.logs.wording import Meaning
from twinmend.names import fold
from twinmend.tables.cells import as_name, identity, is_missing, is_number, tidy
from twinmend.tables.moments import order_of
from twinmend.tables.sources import Dialect
from twinmend.tables.table import Table

MAX_EVENTS = 1_000_000

_FOUND = {"finding", "state", "status", "condition", "truth", "rating", "grade", "health"}
_FOUND |= {"result", "outcome"}
_KIND = {"event", "type", "kind", "what", "activity"}
_ENDING = {"end", "ended", "until", "to", "finish", "finished"}
_WORKFLOW = {"open", "closed", "done", "complete", "completed", "finished", "pending"}
_LOOKED_AT = 300


class Event(NamedTuple):
    line: int
    asset: int  # -1 if the log does not have it
    time: int
    truth: str | None
    action: str | None
    failure: bool


class EventTable:
    def __init__(
        self, path: Path, given: Columns, dialect: Dialect, assets: Sequence[str], said: list[str]
    ) -> None:
        self._dialect, self._said = dialect, said
        self._table = table = Table.open(path, dialect, [given.time or ""])
        said += table.source.notes
        self._codes = {identity(name): code for code, name in enumerate(assets)}
        columns = [each for each in guessing.sampled(table) if each.first]
        self._time = self._time_column(given, columns)
        columns = [each for each in columns if each.name not in self._time.split(",")]
        self._asset = self._asset_column(given, columns, len(assets))
        self._end = next((each.name for each in columns if each.dated and _ends(each.name)), None)
        free = {each.name: each for each in columns if each.name != self._asset and not each.dated}
        self._truth = self._own(given.truth) or _first(free, _holds_findings)
        free.pop(self._truth or "", None)
        self._action = self._own(given.action) or _first(free, _holds_repairs)
        free.pop(self._action or "", None)
        self._kind = _first(free, _holds_kinds)
        unused = [name for name, each in free.items() if name != self._kind and not each.numeric]
        if not (self._truth or self._action or self._kind):
            if len(unused) > 1:
                raise InputError(
                    f"which of {listed(unused)} holds the failures or findings, and which the "
                    "repairs? Name them as `truth` and `action` (--truth, --action)"
                )
            self._kind = unused.pop() if unused else None
        said += [f"the column(s) {listed(unused)} were not used."] * bool(unused)
        self._flags = {each.name for each in columns if _is_flag(each)}
        kinds = next((each.distinct for each in columns if each.name == self._kind), ())
        self._names_failures = any(map(wording.FAILURE.search, kinds))
        self._unknown: Counter[str] = Counter()

    def _own(self, name: str | None) -> str | None:
        return (
            self._table.names[self._table.position(name)]
            if name and self._table.has(name)
            else None
        )

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def _time_column(self, given: Columns, columns: Sequence[Sampled]) -> str:
        guess = guessing.guess_time([each for each in columns if not _ends(each.name)]) or ""
        own = None if "," in guess else self._own(given.time)
        if not (own or guess):
            self._table.position(given.time or "")
        return own or guess

    def _asset_column(self, given: Columns, columns: Sequence[Sampled], count: int) -> str | None:
        def share(column: Sampled) -> float:
            return sum(identity(name) in self._codes for name in column.distinct) / len(
                column.distinct
            )

        named = [each for each in columns if guessing.names_assets(each.name)]
        texts = [each for each in columns if not each.numeric and share(each) >= 0.5]
        best = max(named + texts, key=share, default=None)
        if found := self._own(given.asset) or (best and share(best) > 0 and best.name):
            return found
        if count > 1:
            raise InputError(
                f"no column holds the names of the log's assets, {listed(list(self._codes))}. "
                "Without `asset` (--asset) each file is one, named after it"
            )
        return best.name if best and (given.asset or len(best.distinct) > 1) else None

    def events(self, timeline: Timeline) -> Iterator[Event]:
        table, names = self._table, [self._asset, self._truth, self._action, self._kind, self._end]
        times = table.positions(self._time)
        positions = [table.position(name) if name else times[0] for name in names]
        rows: list[tuple[int, str, list[str | None]]] = []
        for block in table.blocks([*times, *positions]):
            for line, cells in zip(block.lines, zip(*block.columns, strict=True), strict=True):
                said = zip(names, cells[len(times) :], strict=True)
                time = tidy(" ".join(cells[: len(times)]))
                rows.append((line, time, [as_name(cell) if name else None for name, cell in said]))
            if len(rows) > MAX_EVENTS:
                raise InputError(f"has more than {MAX_EVENTS:,} rows")
        texts = [time for _, time, _ in rows if not is_missing(time)]
        if len(texts) < len(rows):
            self._said.append(f"{len(rows) - len(texts):,} row(s) have no time, and were left out.")
        decimal = table.decimal(times[0]) if any(map(is_number, texts[:_LOOKED_AT])) else "."
        notation = self._notation(texts, decimal, timeline.notation)

        def read(text: str, line: int) -> int:
            with fields.located(f"line {line}"):
                time = notation.read(text, decimal)
            return timeline.clock.true(time) if notation.kind == "local" else time

        for line, time, (name, truth, action, kind, end) in rows:
            asset = self._codes.get(identity(name or ""), -1) if self._asset else 0
            meant = self._meaning(truth, action, kind)
            if end and (meant.failure or meant.action):  # a repair takes effect when it is over
                yield Event(line, asset, read(end, line), None, meant.action or "Repair", False)
                meant = meant._replace(action=None)
            if not is_missing(time) and (meant.truth or meant.action):
                yield Event(line, asset, read(time, line), *meant)
        if self._unknown:
            self._said.append(
                f"{self._unknown.total():,} event(s), {listed(list(self._unknown))}, are not known "
                "as a failure, a repair or a finding, and were left out."
            )

    def _notation(self, texts: list[str], decimal: str, logs: Notation) -> Notation:
        if logs.unit is not None and all(map(is_number, texts[:_LOOKED_AT])):
            return logs
        given = self._dialect if logs.unit is None else Dialect()
        own = notation_of(
            self._time, texts[:_LOOKED_AT], decimal, given, lambda: order_of(texts, logs.order)
        )
        mixed = {own.kind, logs.kind} == {"local", "utc"}
        if own.kind == logs.kind or (mixed and self._dialect.timezone):
            return own
        if mixed:
            raise InputError(
                "of its times and the log's, only one has an offset from UTC; give the other's "
                "`timezone` (--timezone), such as UTC"
            )
        raise InputError(f"its times, such as {shown(texts[0])}, are not of the log's kind")

    def _meaning(self, truth: str | None, action: str | None, kind: str | None) -> Meaning:
        if not (self._truth or self._action or self._kind):
            return Meaning("Failed", failure=True)
        truth, action = self._unflagged(self._truth, truth), self._unflagged(self._action, action)
        if truth and not self._action and (meant := wording.meaning_of(truth)) and meant.action:
            truth, action = None, truth
        of_kind = wording.meaning_of(kind) if kind else Meaning()
        if of_kind is None and (truth or action or self._names_failures):
            self._unknown.update([kind or ""] * (not (truth or action)))
            of_kind = Meaning()
        of_kind = of_kind or Meaning(kind, failure=True)  # such as the part that failed
        found = set(guessing.words(self._truth or "")) & _FOUND or wording.VISIT.search(kind or "")
        failure = of_kind.failure or bool(truth and (wording.FAILURE.search(truth) or not found))
        truth = truth or of_kind.truth
        return Meaning(
            truth, action or of_kind.action, failure and not wording.is_healthy(truth or "")
        )

    def _unflagged(self, column: str | None, value: str | None) -> str | None:
        """In a column of yes and no, yes stands for the heading."""
        if column in self._flags and not set(guessing.words(column or "")) & _FOUND:
            return column if fold(value or "") in wording.YES else None
        return value


def _first(columns: dict[str, Sampled], fits: Callable[[Sampled], bool]) -> str | None:
    return next((name for name, each in columns.items() if fits(each)), None)


def _ends(heading: str) -> bool:
    return bool(set(guessing.words(heading)) & _ENDING or wording.REPAIR.search(heading))


def _is_flag(column: Sampled) -> bool:
    return set(map(fold, column.distinct)) <= wording.YES | wording.NO


def _holds_findings(column: Sampled) -> bool:
    heading, values = set(guessing.words(column.name)), set(map(fold, column.distinct))
    if heading & _FOUND:
        return not values <= _WORKFLOW
    of_faults = "fault" in heading or wording.FAILURE.search(column.name)
    if column.numeric:
        return bool(of_faults) and (_is_flag(column) or guessing.is_identifier(column.name))
    return bool(of_faults) or (not heading & _KIND and bool(values & {"healthy", "ok", "normal"}))


def _holds_repairs(column: Sampled) -> bool:
    named = guessing.is_named_as(column.name, "action") or wording.REPAIR.search(column.name)
    return bool(named) and (not column.numeric or _is_flag(column))


def _holds_kinds(column: Sampled) -> bool:
    worded = 2 * sum(map(wording.is_known, column.first)) >= len(column.first)
    few = len(column.distinct) <= 20
    return not column.numeric and (
        (worded and few) or bool(set(guessing.words(column.name)) & _KIND)
    )
