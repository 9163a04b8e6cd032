"""A book's profit by its causes: a waterfall for one day, and the cumulated parts over many."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from store.schema import PNL, PNL_PARTS, Status
from sweep.analysis.parts import Part, fixed_text
from sweep.analysis.selection import Selection
from sweep.book.terms import TRADE
from sweep.market.markets import DATE
from sweep.messages.words import counted
from sweep.views.figures import Money, by_date, caption, picture, signed

_GAIN, _LOSS, _TOTAL = "#2166ac", "#b2182b", "#444444"
_CAUSES = [part.removeprefix("pnl_") for part in PNL_PARTS]


def suits(selection: Selection) -> bool:
    cube = selection.cube
    has_trades = any(axis.name == TRADE for axis in cube.axes)
    is_plain = selection.names == (PNL,) and selection.derivative is None
    return is_plain and has_trades and cube.variables.keys() >= {*PNL_PARTS}


def _waterfall(axes: Any, parts: list[float], total: float) -> None:
    ends = np.cumsum(parts)
    colours = [*(_LOSS if part < 0 else _GAIN for part in parts), _TOTAL]
    bars = axes.bar([*_CAUSES, "total"], [*parts, total], 0.7, [*(ends - parts), 0], color=colours)
    axes.hlines(
        ends, np.arange(len(parts)) - 0.35, np.arange(len(parts)) + 1.35, "grey", linewidth=0.6
    )
    axes.bar_label(
        bars, [signed(f"{amount:z,.0f}") for amount in (*parts, total)], padding=2, fontsize=9
    )
    axes.use_sticky_edges = False
    axes.margins(y=0.12)


def _cumulated(axes: Any, dates: Any, parts: list[Any], total: Any) -> None:
    days = np.array(dates, "datetime64[D]")
    for cause, daily in zip(_CAUSES, parts, strict=True):
        axes.plot(days, daily.cumsum(), linewidth=1.2, label=cause)
    axes.plot(days, total.cumsum(), "k", linewidth=2.2, label="total")
    by_date(axes.xaxis)
    axes.grid(alpha=0.25)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)


def _cautions(part: Part) -> list[str]:
    found = (
        [f"{counted(part.holes, 'hole')} count as 0 until the next quotes"] if part.holes else []
    )
    found += ["some values are imprecise"] if (part.status == Status.IMPRECISE).any() else []
    found += ["some cells have no value"] if np.isnan(part.values[-1]).any() else []
    return [*found, "some market data is in doubt"] if part.doubt.any() else found


def draw(selection: Selection, out: Path) -> tuple[Part, list[str]]:
    """What was drawn, and the axes that were held at a value which nobody chose."""
    cube = selection.cube
    names = [axis.name for axis in cube.axes]
    trades = len(selection.positions[names.index(TRADE)])
    others = [d for d in selection.free if names[d] != DATE]
    part = replace(selection.holding(others), names=(*PNL_PARTS, PNL)).read()
    *parts, total = (values.ravel() for values in part.values)
    held = fixed_text([axis for axis in part.axes if axis.name != TRADE or trades == 1])
    if trades < len(cube.axes[names.index(TRADE)]):
        held = ", ".join(
            filter(None, (held, f"{trades:,} of {len(cube.axes[names.index(TRADE)]):,} trades"))
        )
    with picture(out, cube.attributes.get("title", "")) as figure:
        axes, units = figure.subplots(), cube.variables[PNL].units
        if len(total) == 1:
            _waterfall(axes, [float(own[0]) for own in parts], float(total[0]))
        else:
            _cumulated(axes, part.axes[names.index(DATE)].values, parts, total)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(ylabel=f"{'profit' if len(total) == 1 else 'cumulated profit'} [{units}]")
        axes.yaxis.set_major_formatter(Money())
        caption(axes, "; ".join(filter(None, (held, *_cautions(part)))))
    return part, [names[d] for d in others if names[d] != TRADE]
