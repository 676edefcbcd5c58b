"""The options of every verb that reads a log."""

from collections.abc import Sequence
from typing import Annotated, Literal

from twinmend.options import Option
from twinmend.tables import moments

Truth = Annotated[str | None, Option("The column with the true state.", column=True)]
Label = Annotated[str | None, Option("The column with the classifier's label.", column=True)]
Features = Annotated[Sequence[str], Option("Instead: the columns with measurements.", column=True)]
Episode = Annotated[str | None, Option("Changes where the log starts anew.", column=True)]
Action = Annotated[str | None, Option("The column with the applied action.", column=True)]
Encoding = Annotated[str | None, Option("Of a file that is not Unicode; by default cp1252.")]
Decimal = Annotated[Literal[".", ","] | None, Option("Needed only if the numbers allow both.")]
Time = Annotated[
    str | None,
    Option("Dates, times or cycle numbers, to sort by. Join two as `Date,Time`.", column=True),
]
Asset = Annotated[str | None, Option("Whose row it is. Without it, each file is one.", column=True)]
Tag = Annotated[str | None, Option("In a long table: what each row measures.", column=True)]
Value = Annotated[str | None, Option("In a long table: the tag's value.", column=True)]
TimeFormat = Annotated[
    moments.TimeFormat | None, Option("Needed only if the times can be read in several ways.")
]
Timezone = Annotated[
    str | None, Option("Of times without an offset, such as Europe/Berlin. By default UTC.")
]
Missing = Annotated[
    Sequence[str], Option("Numbers that stand for no reading, beside -9999's like.")
]

OF_DIALECT = ("encoding", "decimal", "time_format", "timezone", "missing")
