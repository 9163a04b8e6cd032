"""What a report says of a book: its totals, its stresses, its hedges and its trades."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from store.cube import Cube
from store.source import Readable
from sweep.analysis.parts import fixed_text
from sweep.analysis.selection import Pairs, Selection, usual_names
from sweep.analysis.subtotals import labels_of
from sweep.book.terms import TRADE
from sweep.market.markets import DATE, NAME
from sweep.messages.words import number
from sweep.report import markup
from sweep.scenario.dimensions import CASE, SAMPLE
from sweep.scenario.variables import MEASURES
from sweep.views.tables import table_rows

_MOST_STEPS, _LEVELS = 11, (0.01, 0.05, 0.5, 0.95, 0.99)


_NO_TODAY = (
    "No sample is labelled today or base, and one draw is not today's book. So stresses, hedges "
    "and "
    "trades are left out; a report with --sel sample=... has those of one sample."
)


def _only_along(selection: Selection, *names: str) -> Selection:
    """Every other axis is held where a picture would hold it."""
    axes = selection.cube.axes
    return selection.holding([d for d in selection.free if axes[d].name not in names])


def _table(selection: Selection, *along: str) -> str:
    selection = _only_along(selection, *along)
    part = next(selection.in_pieces(markup.MOST_ROWS)).read()
    shown = [part.axes[d] for d, axis in enumerate(selection.cube.axes) if axis.name in along]
    rows = table_rows(part, shown)
    held = fixed_text([axis for axis in part.axes if axis not in shown and axis.name != TRADE])
    labels = len(rows[0]) - len(part.variables)
    return markup.remark(f"At {held}." * bool(held)) + markup.table(
        rows, labels, math.prod(selection.shape)
    )


def _totals(cube: Cube, chosen: Pairs, names: Sequence[str]) -> Iterator[str]:
    yield _table(Selection.of(cube, names, chosen, summed=[TRADE]))
    for label in (NAME, "currency"):
        if label in (labels := labels_of(cube)) and len(set(labels[label].values)) > 1:
            yield _table(Selection.of(cube, names, chosen, by=[label]), label)


def _stress(total: Selection, d: int) -> str:
    """The total value along one axis, and its change from where that axis is otherwise held."""
    axis = total.cube.axes[d]
    along, base = _only_along(total, axis.name), total.usual(d)
    if not axis.is_text:  # a ladder of a few steps, with the base and both ends among them
        every = along.positions[d].tolist()
        steps = {*every[:: -(-len(every) // _MOST_STEPS)], every[-1], base}
        along = along.keeping(d, along.positions[d][[place in steps for place in every]])
    along = along.keeping(d, along.positions[d][: markup.MOST_ROWS])
    part, change = along.read(), replace(along, minus=((d, base),)).read()
    rows = table_rows(part, [part.axes[d]])
    moves = [row[-1] for row in table_rows(change, [])]
    moves[0] = f"change from {number(axis.values[base])}"
    rows = [[*row, move] for row, move in zip(rows, moves, strict=True)]
    held = fixed_text([each for each in part.axes if each.name not in (TRADE, axis.name)])
    count = total.shape[d] if axis.is_text else None
    return markup.remark(f"At {held}." * bool(held)) + markup.table(rows, 1, count)


def _over_samples(total: Selection, d: int) -> str:
    """Each variable's quantiles, and those of its change if a sample stands for today."""
    along = replace(_only_along(total, SAMPLE), quantiles=(d, _LEVELS))
    part = along.read()
    rows = table_rows(part, [part.axes[d]])
    if (today := _today(total.cube)) is not None:
        place = total.cube.axes[d].values.index(today)
        change = replace(along, names=("value",), minus=((d, place),)).read()
        moves = [f"change from {today}", *(row[-1] for row in table_rows(change, [])[1:])]
        rows = [[*row, move] for row, move in zip(rows, moves, strict=True)]
    held = fixed_text([axis for axis in part.axes if axis.name != TRADE])
    said = "Quantiles over the samples, of each column by itself" + f", at {held}" * bool(held)
    return markup.remark(f"{said}.") + markup.table(rows)


def _today(cube: Readable) -> str | None:
    """The label of the sample that stands for no move."""
    axes = (axis for axis in cube.axes if axis.name == SAMPLE and axis.is_labels)
    labels = (str(label) for axis in axes for label in axis.values)
    return next((label for label in labels if label.lower() in ("today", "base")), None)


def _stresses(cube: Cube, chosen: Pairs, at_one_sample: Pairs) -> Iterator[str]:
    total = Selection.of(cube, ["value"], chosen, summed=[TRADE])
    for d in sorted(total.free, key=lambda d: cube.axes[d].name != CASE):
        if cube.axes[d].name == SAMPLE:
            yield _over_samples(total, d)
        elif cube.axes[d].name != DATE:
            yield _stress(Selection.of(cube, ["value"], at_one_sample, summed=[TRADE]), d)


def _hedges(cube: Cube, chosen: Pairs) -> str:
    names = [name for name in cube.variables if name.startswith("hedge_")]
    if not names:
        return markup.remark('None were asked for. measures = "all" in [book] adds them.')
    meaning = markup.remark(
        "The notional of each quoted domestic contract to buy, or if negative to sell, so that the "
        "value does not move with any domestic quote."
    )
    if NAME in labels_of(cube):  # one name's contracts hedge no other
        return meaning + _table(Selection.of(cube, names, chosen, by=[NAME]), NAME)
    return meaning + _table(Selection.of(cube, names, chosen, summed=[TRADE]))


def sections(cube: Cube, chosen: Pairs) -> Iterator[tuple[str, str]]:
    """Headings, with their HTML."""
    money = [name for name in usual_names(cube, (), True) if not name.startswith("hedge_")]
    by_tenor = [name for name in money if name not in (*MEASURES, "value")]
    headline = [name for name in money if name not in by_tenor]
    total, every = Selection.of(cube, headline, chosen, summed=[TRADE]), chosen
    if samples := [d for d in total.free if cube.axes[d].name == SAMPLE]:
        if (today := _today(cube)) is None:
            yield "Totals", _over_samples(total, samples[0]) + markup.remark(_NO_TODAY)
            return
        chosen = [*(pair for pair in chosen if pair[0] != SAMPLE), (SAMPLE, today)]
    yield "Totals", "".join(_totals(cube, chosen, headline))
    if stresses := "".join(_stresses(cube, every, chosen)):
        yield "Stresses", stresses
    ladder = _table(Selection.of(cube, by_tenor, chosen, summed=[TRADE])) if by_tenor else ""
    yield "Hedges", _hedges(cube, chosen) + markup.folded("Risk by tenor", ladder) * bool(ladder)
    trades = Selection.of(
        cube, [n for n in ("value", "cs01", "trade_spread") if n in cube.variables], chosen
    )
    yield "Trades", _table(trades, TRADE)
