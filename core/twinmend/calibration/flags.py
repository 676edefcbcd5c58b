"""The options of every verb that reads a log."""

from collections.abc import Sequence
from typing import Annotated, Literal

from twinmend.options import Option

Truth = Annotated[str | None, Option("The column with the true state.", column=True)]
Label = Annotated[str | None, Option("The column with the classifier's label.", column=True)]
Features = Annotated[Sequence[str], Option("Instead: the columns with measurements.", column=True)]
Episode = Annotated[str | None, Option("Changes where the log starts anew.", column=True)]
Action = Annotated[str | None, Option("The column with the applied action.", column=True)]
Encoding = Annotated[str | None, Option("Of a file that is not Unicode; by default cp1252.")]
Decimal = Annotated[Literal[".", ","] | None, Option("Needed only if the numbers allow both.")]
