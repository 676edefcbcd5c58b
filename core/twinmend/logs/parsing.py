"""From the text in `cells` to the codes, times and numbers of the table `rows`."""

from contextlib import suppress

from twinmend.errors import InputError, shown
from twinmend.logs import numbers, pivot
from twinmend.logs.categories import Categories, read_identities
from twinmend.logs.cells import LINES, Cells
from twinmend.logs.notation import Notation, read_times, unread, with_odd_times
from twinmend.names import naturally
from twinmend.tables import loading
from twinmend.tables.cells import tidy
from twinmend.tables.moments import HOUR, AmbiguousDatesError, likelier_order
from twinmend.tables.sources import Dialect

CODED = ("truth", "label", "action")


class Parsed:
    """Makes `rows`, in order for each asset, and keeps what its codes stand for.

    Where no time or asset was named, `time` and `hint` come from columns that look like them.
    """

    def __init__(self, cells: Cells, dialect: Dialect, warnings: list[str]) -> None:
        self._cells, self._dialect, self._warnings = cells, dialect, warnings
        sql, columns = cells.sql, cells.columns
        [self._total] = sql.row("SELECT count(*) FROM cells")
        self.categories = {role: Categories(getattr(columns, role)) for role in CODED}
        self.assets = [path.name.removesuffix(".gz").rsplit(".", 1)[0] for path in cells.paths]
        self.levels: dict[int, list[str]] = {}  # by channel, of the conditions that are text
        self.notation: Notation | None = None
        self._filled_down: dict[str, str] = {}  # columns, and within what

        made = self._keys() | {role: self._coded(role) for role in CODED}
        channels = {f"x{number}": name for number, name in enumerate(columns.channels)}
        made |= {
            x: self._channel(number, name) for number, (x, name) in enumerate(channels.items())
        }
        self.contents = [*CODED, *channels]
        self._create(made)
        if columns.time and self.notation and self.notation.unit is None:
            odd = sql.rows(f"FROM rows WHERE {unread('time')} LIMIT 1")
            usual = made["time"]
            if odd and (time := with_odd_times(cells, columns.time, usual, self.notation)) != usual:
                self._create(made | {"time": time})
        loading.drop(sql)
        self._drop_rows_without("asset", columns.asset)
        self._drop_rows_without("time", columns.time)
        measured = {x: name for n, (x, name) in enumerate(channels.items()) if n not in self.levels}
        numbers.drop_no_data(sql, measured, dialect.missing, warnings)
        if self.notation and self.notation.kind == "clock":
            self._refuse_midnight()

    def _create(self, made: dict[str, str]) -> None:
        query = self._cells.select(made)
        for name, within in self._filled_down.items():
            above = f"last_value({name} IGNORE NULLS) OVER (PARTITION BY {within} ORDER BY place)"
            query = f"SELECT * REPLACE ({above} AS {name}) FROM ({query})"
        final = [f"if(isfinite({x}), {x}, NULL) AS {x}" for x in self.contents[len(CODED) :]]
        columns = self._cells.columns
        # Times put an asset's rows together, whatever files they are in.
        whole = columns.time and columns.asset
        parts = "" if whole else f"(place // {LINES} * {2**20} + part) * {2**21} + "
        final += [f"{parts}coalesce(episode + 1, 0) AS episode"]
        self._cells.sql.run(f"""
            CREATE OR REPLACE TABLE rows AS SELECT * EXCLUDE (part) REPLACE ({", ".join(final)})
            FROM ({query}) WHERE tag NOT NULL
            ORDER BY asset, {"time" if columns.time else "place"}
        """)

    def _keys(self) -> dict[str, str]:
        cells, columns, file = self._cells, self._cells.columns, f"(place // {LINES})"
        keys = {
            "place": "place",
            "part": "part",
            "asset": f"{file}::INTEGER",
            "episode": "NULL::TINYINT",
        }
        if columns.asset:
            keys["asset"], self.assets, named = read_identities(cells, columns.asset)
            if not named:
                raise InputError(f"column {shown(columns.asset)} names no asset")
            if named == len(self.assets) < self._total:  # as merged cells are saved
                self._filled_down["asset"] = file
        if columns.episode:
            keys["episode"], _, named = read_identities(cells, columns.episode)
            if not named:
                self._warnings.append(
                    f"Column {shown(columns.episode)} is empty, so it marks no episodes."
                )
            elif named < self._total:
                self._filled_down["episode"] = f"asset, {file}"
        hint = cells.seeming_asset
        keys["hint"] = f"(hash(trim({cells.text(hint)})) >> 33)::INTEGER" if hint else "0::TINYINT"
        tags = pivot.tags_read(cells) if columns.tag else []
        numbered = "".join(f" WHEN {cells.of_tag(name)} THEN {n}" for n, name in enumerate(tags))
        keys["tag"] = f"(CASE{numbered} END)::SMALLINT" if tags else "0::TINYINT"
        return keys | {"time": self._time()}

    def _time(self) -> str:
        cells = self._cells
        if cells.columns.time:
            time, self.notation = read_times(cells, cells.columns.time, self._dialect)
            return time
        with suppress(InputError):
            try:
                if name := cells.seeming_time:
                    return read_times(cells, name, Dialect())[0]
            except AmbiguousDatesError:
                first = cells.sql.rows(f"SELECT {cells.text(name or '')} FROM cells LIMIT 2000")
                order = likelier_order(tidy(cell or "") for (cell,) in first)
                return read_times(cells, name or "", Dialect(time_format=order))[0]
        return "NULL::BIGINT"

    def _coded(self, role: str) -> str:
        found = self.categories[role]
        if not found.column or (self._cells.events and not self._cells.has(found.column)):
            return "NULL::TINYINT"
        return found.read(self._cells, self._warnings)

    def _channel(self, number: int, name: str) -> str:
        cells, columns = self._cells, self._cells.columns
        known = None if columns.text is None else name in columns.text
        if name not in columns.conditions or not (
            numbers.looks_like_text(cells, name) if known is None else known
        ):
            return numbers.read_numbers(cells, name, self._warnings)
        found = Categories(name)
        codes = found.read(cells, self._warnings)
        self.levels[number] = levels = sorted(found.names, key=naturally)
        return f"{[levels.index(each) for each in found.names]}[{codes} + 1]::DOUBLE"

    def _drop_rows_without(self, key: str, name: str | None) -> None:
        if name is None:
            return
        sql = self._cells.sql
        count, first = sql.row(f"SELECT count(*), min(place) FROM rows WHERE {key} IS NULL")
        if count:
            sql.run(f"CREATE OR REPLACE TABLE rows AS FROM rows WHERE {key} NOT NULL")
            said = f"{self._cells.at(first, name)}: {count:,} row(s) have no {key}"
            if not sql.rows("FROM rows LIMIT 1"):
                raise InputError(said)
            self._warnings.append(f"{said}, and were left out.")

    def _refuse_midnight(self) -> None:
        step = "time - lag(time) OVER (PARTITION BY asset, episode, tag ORDER BY place)"
        query = f"SELECT place FROM rows QUALIFY abs({step}) > {12 * HOUR} ORDER BY place LIMIT 1"
        for (place,) in self._cells.sql.rows(query):
            raise InputError(
                f"{self._cells.at(place)}: the time of day seems to pass midnight; give the date "
                "too, as in --time Date,Time"
            )
