"""What a long table needs beyond merging the rows that share a time.

In `rows`, each tag already has a column of its own, which is NULL on the rows of the others.
"""

from twinmend.errors import shown
from twinmend.logs.cells import Cells
from twinmend.logs.timeline import Spacing
from twinmend.tables.moments import SECOND, in_words

_SAMPLED = 200_000
_MOSTLY = 0.98


def tags_read(cells: Cells) -> list[str]:
    """A row's `tag` is its position here. Evidence comes first."""
    columns = cells.columns
    names = [columns.label, *columns.features, columns.truth, *columns.conditions, columns.action]
    return [name for name in names if name and not cells.is_column(name) and cells.has(name)]


def align(cells: Cells, series: str, warnings: list[str]) -> None:
    """Give tags that are sampled at different moments the times of one grid.

    Its step is that of the busiest tag. Each sample is used once, for a repeat is no new evidence.
    """
    sql, columns, names = cells.sql, cells.columns, tags_read(cells)
    evidence = max(sum(name in (columns.label, *columns.features) for name in names), 1)
    counted = (
        f"SELECT tag FROM rows WHERE tag < {evidence} GROUP BY tag ORDER BY count(*) DESC, tag"
    )
    lead = next((tag for (tag,) in sql.rows(counted)), 0)
    led = f"SELECT bool_or(tag = {lead}) AS led FROM rows GROUP BY {series}, time"
    time, ordered = "time", f"PARTITION BY {series} ORDER BY time"
    if sql.row(f"SELECT avg(led::INT) FROM ({led})")[0] < _MOSTLY:
        steps = f"SELECT coalesce(time - lag(time) OVER ({ordered}), 0) AS step FROM rows"
        sample = sql.arrays(f"{steps} WHERE tag = {lead} ORDER BY {series}, time LIMIT {_SAMPLED}")
        step = max(round(Spacing.of(sample["step"]).usual * SECOND), 1)
        first = f"min(time) OVER (PARTITION BY {series})"
        # A sample that jitter makes a little early stays in its own row.
        time = f"{first} + (time - {first} + {step // 8}) // {step} * {step}"
        warnings.append(
            f"The tags are sampled at different moments. Each row has their last values within "
            f"{in_words(step / SECOND)}, the interval of {shown(names[lead])}."
        )
    sql.run(f"""
        CREATE OR REPLACE TABLE rows AS
        SELECT * REPLACE ({time} AS time), rows.time::HUGEINT * {2**62} + place AS sequence
        FROM rows
    """)


def carry_forward(cells: Cells, series: str) -> None:
    """A condition holds until its next sample."""
    sql, columns, names = cells.sql, cells.columns, tags_read(cells)
    ordered, first = f"PARTITION BY {series} ORDER BY time", len(columns.features)
    lasting = [f"x{n}" for n, name in enumerate(columns.conditions, first) if name in names]
    if lasting:
        held = ", ".join(f"last_value({n} IGNORE NULLS) OVER ({ordered}) AS {n}" for n in lasting)
        sql.run(f"CREATE OR REPLACE TABLE rows AS SELECT * REPLACE ({held}) FROM rows")
