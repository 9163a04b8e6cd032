"""A book's profit by its causes, its losses over samples, and their backtest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.model.arrays import Floats
from store.schema import DATES, Axis, Variable
from sweep.analysis.backtest import Backtest
from sweep.analysis.parts import Part, Trust
from sweep.analysis.value_at_risk import Risk, percent
from sweep.figures import grids, samples, sides
from sweep.figures.kinds import Bars, Histogram, Key, Lines, Marks, Series
from sweep.figures.labels import amount_text
from sweep.figures.palette import GAIN, INK, LOSS, MUTED, SERIES_COLOURS
from sweep.figures.readings import Readings
from sweep.messages.words import counted

#: Time, spread and basis are mostly the largest, so they get colours that are far apart.
_COLOURS = [SERIES_COLOURS[k] for k in (2, 1, 4, 8, 5, 3, 6, 0)]


def _causes(part: Part) -> list[str]:
    return [variable.name.removeprefix("pnl_") for variable in part.variables[:-1]]


def waterfall(part: Part, cell: Readings) -> Bars:
    """Return a waterfall chart of one cell's profit, with a bar for each cause and the total.

    The part's variables must be the causes, followed by their total. `cell` has its status.
    """
    amounts = np.array([values.item() for values in part.values])
    cells = replace(cell.at(np.zeros(len(amounts), int)), values=amounts)
    starts = np.nan_to_num(np.append(np.cumsum(amounts[:-1]) - amounts[:-1], 0))
    names, total = [*_causes(part), "total"], part.variables[-1]
    rows = sides.by_position(Axis("cause", names[::-1], "1", "cause"), len(names))
    return Bars(
        heading=total.long_name,
        x=grids.room_for_texts(total, starts + amounts),
        y=rows,
        cells=cells,
        places=rows.points[::-1],
        starts=starts,
        thickness=0.7,
        colours=[*(LOSS if amount < 0 else GAIN for amount in amounts[:-1]), INK],
        texts=grids.bar_texts(total, cells),
        names=names,
    )


def cumulated(part: Part, cells: Readings, days: Axis) -> Lines:
    """Return a line chart of the profit cumulated over days, by cause and in total.

    The part's variables must be the causes, followed by their total. `cells` has the status and
    the note of each day, which every line shows on hover, and only the total is marked with.
    """
    keys = [
        Key(cause, colour, "line") for cause, colour in zip(_causes(part), _COLOURS, strict=False)
    ]
    series = []
    for key, values in zip([*keys, Key("total", "black", "bold")], part.values, strict=True):
        daily = values.ravel()
        running = replace(cells, values=daily.cumsum())
        series.append(Series(key, key.label, running, daily, is_marked=key.label == "total"))
    variable = replace(part.variables[-1], long_name="cumulated profit")
    chart = grids.lines(variable, days, series, "cause")
    return replace(chart, y=replace(chart.y, name="cumulated pnl"), step_name="pnl on that day")


def losses(risk: Risk) -> Histogram:
    """Return a histogram of the losses, with lines at the value at risk and expected shortfall."""
    loss = Variable("loss", risk.units, "loss from today's value")
    figure = samples.histogram(loss, Readings.of(risk.losses, risk.status, risk.doubt))
    at_risk = (
        f"value at risk, {percent(risk.level)}: {amount_text(risk.value_at_risk, risk.trust, 0)}"
    )
    shortfall = f"expected shortfall: {amount_text(risk.expected_shortfall, risk.trust, 0)}"
    unmoved = f"{counted(risk.unmoved, 'name-day')} not moved" if risk.unmoved else ""
    return replace(
        figure,
        rules=[
            (Key(at_risk, LOSS, "line"), risk.value_at_risk),
            (Key(shortfall, LOSS, "dashed"), risk.expected_shortfall),
        ],
        remarks=[risk.basis, unmoved, *risk.warnings],
    )


def _readings(amounts: Floats, trusts: Sequence[Trust]) -> Readings:
    status, doubt = [trust.status for trust in trusts], [trust.doubt for trust in trusts]
    return Readings.of(amounts, np.array(status), np.array(doubt))


def backtest(test: Backtest, units: str) -> Lines:
    """Return a chart of each day's realised loss against the value at risk of the day before."""
    limit = f"value at risk of the day before, {percent(test.level)}"
    of_losses, of_limits = zip(*map(test.trust_on, test.dates), strict=True)
    realised = _readings(test.losses, of_losses)
    series = [
        Series(Key("realised loss", MUTED, "patch"), "realised loss", realised),
        Series(Key(limit, "black", "line"), limit, _readings(test.limits, of_limits)),
    ]
    days = Axis("date", test.dates, DATES, "date")
    figure = grids.lines(Variable("loss", units, "loss"), days, series, "series")
    is_exception = test.is_exception
    exceptions = Marks(
        Key("exception", LOSS, "dot"), figure.x.points[is_exception], test.losses[is_exception]
    )
    return replace(
        figure,
        heading="backtest",
        marks=[*figure.marks, exceptions] if test.exceptions else figure.marks,
        remarks=[test.verdict, f"Kupiec's p-value {test.kupiec[1]:.2g}"],
    )
