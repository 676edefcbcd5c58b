"""Drawing on Matplotlib axes, in ways that do not rely on colour alone."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vDPX*"
MAX_SERIES = 8

Series = Sequence[float]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def panels(figure: Any, count: int, columns: int = 4, **options: Any) -> list[Any]:
    columns = min(count, columns)
    grid = figure.subplots(math.ceil(count / columns), columns, squeeze=False, **options).ravel()
    for unused in grid[count:]:
        unused.remove()
    for axes in grid[max(count - columns, 0) : count]:
        axes.tick_params(labelbottom=True)
    return list(grid[:count])


def legend(figure: Any, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Names go in by hand, since Matplotlib would hide one that begins with an underscore."""
    shown = figure.legend(handles, ["."] * len(handles), loc="outside right center")
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(name)


def lines(axes: Any, x: Series, series: Mapping[str, Series], **options: Any) -> list[Any]:
    return [axes.plot(x, y, **style(i), **options)[0] for i, y in enumerate(series.values())]


def lines_with_errors(axes: Any, x: Series, series: Sequence[tuple[Series, Series]]) -> list[Any]:
    """Draw means with 95% intervals from their standard errors."""
    return [
        axes.errorbar(
            x, y, 1.96 * np.array(errors), marker=_MARKERS[i % len(_MARKERS)], ms=4, **style(i)
        )
        for i, (y, errors) in enumerate(series)
    ]


def bars(axes: Any, means: Mapping[str, float], errors: Series, title: str) -> None:
    """Draw labelled bars from the top down, with 95% intervals from their standard errors."""
    positions = np.arange(len(means))
    drawn = axes.barh(
        positions, list(means.values()), xerr=1.96 * np.array(errors), color=colour(5)
    )
    axes.bar_label(drawn, [f"{mean:.3g}" for mean in means.values()], padding=3)
    axes.set(yticks=positions, yticklabels=list(means), ylim=(len(means) - 0.4, -0.6), title=title)
    axes.margins(x=0.2)
    axes.grid(axis="y", visible=False)


def track(
    axes: Any, times: Series, values: Sequence[str | None], title: str, order: Iterable[str] = ()
) -> None:
    """Draw a sequence of names as steps, with a level for each name that occurs."""
    names = [name for name in dict.fromkeys([*order, *values]) if name and name in values]
    levels = [math.nan if value is None else names.index(value) for value in values]
    axes.step(times, levels, where="post", color=colour(0), linewidth=1)
    axes.set(ylim=(-0.5, len(names) - 0.5), ylabel=title)
    if len(names) <= MAX_SERIES:
        axes.set(yticks=range(len(names)), yticklabels=names)


def largest(series: Mapping[str, Series]) -> dict[str, Series]:
    """Keep, in their order, as many of the series with the highest peaks as one plot can show."""
    kept = set(sorted(series, key=lambda name: -max(series[name]))[:MAX_SERIES])
    return {name: values for name, values in series.items() if name in kept}


def logarithmic(axes: Any, values: Series) -> None:
    """Put the y axis on a log scale if anything is positive. Its usual labels are formulas."""
    if max(values, default=0) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
