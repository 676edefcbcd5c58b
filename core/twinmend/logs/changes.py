"""A truth that is written only when it changes, as historians do."""

from twinmend.errors import shown
from twinmend.logs.cells import Cells

ON_CHANGE = (
    "{} hardly ever repeats a value, so it was taken as logged when it changes, and to hold until "
    "then."
)


def logged_on_change(repeats: int, pairs: int, least: int = 10) -> bool:
    """From how often one known state is followed by the same. A restart may repeat one."""
    return pairs >= least and 10 * repeats <= pairs


def hold_truth(cells: Cells, warnings: list[str]) -> None:
    """Fill in such a truth on the rows in between."""
    sql, name = cells.sql, cells.columns.truth
    if not name or not sql.rows("FROM rows WHERE truth IS NULL LIMIT 1"):
        return
    ordered = "PARTITION BY asset, episode ORDER BY rowid"
    known = f"SELECT truth = lag(truth) OVER ({ordered}) AS same FROM rows WHERE truth NOT NULL"
    repeats, pairs = sql.row(f"SELECT count(*) FILTER (same), count(same) FROM ({known})")
    if logged_on_change(repeats, pairs, 10 if cells.is_column(name) else 3):
        held = f"last_value(truth IGNORE NULLS) OVER ({ordered}) AS truth"
        sql.run(
            f"CREATE OR REPLACE TABLE rows AS SELECT * REPLACE ({held}) FROM rows ORDER BY rowid"
        )
        warnings.append(ON_CHANGE.format(shown(name)))
