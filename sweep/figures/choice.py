"""From a selection to its figure. `plot`, the report and the page all ask here."""

import contextlib
from dataclasses import replace

from store.schema import PNL, Status, parts_of_profit
from sweep.analysis import value_at_risk
from sweep.analysis.parts import Part, Tally, fixed_text
from sweep.analysis.selection import Selection
from sweep.book.terms import TRADE
from sweep.errors import BadInputError
from sweep.figures import desk, grids, readings, samples
from sweep.figures.kinds import Figure, Limits
from sweep.figures.labels import DOUBTFUL, IMPRECISE, signed
from sweep.figures.layout import Layout, sampled
from sweep.figures.thinning import thin
from sweep.messages.words import counted

#: Those of a file, and of a browser.
PICTURE, SCREEN = Limits(20_000, 2_000, 50_000), Limits(400, 400, 6_000)


def _held(selection: Selection, part: Part) -> list[str]:
    """Return the remarks for a caption on which axes are held fixed and which are added up."""
    axes = selection.cube.axes
    remarks = [
        signed(fixed_text([a for d, a in enumerate(part.axes) if d not in selection.summed]))
    ]
    for d in selection.summed:
        count = len(selection.positions[d])
        length = len(axes[d])
        share = f"{length:,}" if count == length else f"{count:,} of {length:,}"
        noun = "trades" if axes[d].name == TRADE else f"values of {axes[d].name}"
        remarks.append(f"the total of {share} {noun}")
    return remarks


def _cautions(tally: Tally, figure: Figure) -> list[str]:
    """Return the warnings for a caption, and the meanings of marks that the legend leaves out."""
    remarks = [*tally.warnings, *tally.notes]
    if tally.holes:
        remarks.append(f"{counted(tally.holes, 'invalid cell')} taken as 0 until the next quotes")
    texts = "".join(getattr(figure, "texts", ()))
    if tally.counts[Status.IMPRECISE] and IMPRECISE in texts:
        remarks.append(f"{IMPRECISE} is imprecise")
    if tally.in_doubt and DOUBTFUL in texts:
        remarks.append(f"{DOUBTFUL} rests on data in doubt")
    return remarks


def _of_samples(selection: Selection, layout: Layout, limits: Limits) -> tuple[Part, Figure]:
    """Return the cells read over the samples, and their chart.

    It is a scatter if the layout names parameters. Otherwise it is a histogram: of losses for a
    book's value on one day, and else of the variable itself.
    """
    part, cells = readings.read(selection)
    variable, cells = part.variables[0], cells.each(lambda array: array.ravel())
    if layout.against:
        assert layout.x is not None
        against = [sampled(part)[name] for name in layout.against]
        return part, samples.scatter(variable, cells, part.axes[layout.x], against, limits.dots)
    is_value = (
        selection.names == ("value",) and selection.derivative is None and not selection.minus
    )
    is_one_day = all(selection.cube.axes[d].name == TRADE for d in selection.summed)
    if is_value and is_one_day and not value_at_risk.lacks(selection.cube):
        with contextlib.suppress(BadInputError):  # some have no value, which the histogram says
            return part, desk.losses(value_at_risk.risk_of(selection))
    return part, samples.histogram(variable, cells)


def _of_causes(selection: Selection, layout: Layout) -> tuple[Part, Figure]:
    """Return a profit's cells, and a chart of its causes: on one day, or cumulated over many."""
    part = replace(selection, names=(*parts_of_profit(selection.cube.variables), PNL)).read()
    cells = readings.of_part(selection, part).each(lambda array: array.ravel())
    if layout.x is None:
        return part, desk.waterfall(part, cells)
    return part, desk.cumulated(part, cells, part.axes[layout.x])


def describe(
    selection: Selection, layout: Layout, limits: Limits, has_rule: bool = False
) -> Figure:
    """Read the selection, and return the chart that the layout asks for, with its remarks.

    Any axis that the layout does not show is held at today, or added up. `has_rule` adds the lines
    of the rule of thumb.
    """
    unasked = [d for d in selection.free if d not in layout.shown]
    selection, thinning = thin(selection.holding(unasked), layout, limits)
    rule = grids.rule_of_thumb(selection, layout) if has_rule else None
    figure: Figure
    if layout.subject == "causes":
        part, figure = _of_causes(selection, layout)
    elif layout.subject == "samples":
        part, figure = _of_samples(selection, layout, limits)
    else:
        part, cells = readings.read(selection)
        figure = grids.figure(part, cells, layout, rule)
    tally = Tally().adding(part)
    return replace(
        figure,
        remarks=[*_held(selection, part), *thinning, *figure.remarks, *_cautions(tally, figure)],
        unasked=fixed_text([part.axes[d] for d in unasked if d not in selection.summed]),
        tally=tally,
    )
