"""Value at risk and its backtest as text."""

from collections.abc import Iterator

import numpy as np

from sweep.analysis.backtest import Backtest
from sweep.analysis.parts import Trust
from sweep.analysis.value_at_risk import Risk, percent
from sweep.figures.labels import NO_VALUE, amount_text
from sweep.messages.words import counted, listed
from sweep.views.columns import aligned

_MOST_ROWS = 15


def worst_rows(risk: Risk, most: int) -> list[list[str]]:
    """Return a row for each of the worst samples, with its label and its loss."""
    return [
        [label, amount_text(loss, risk.trust_in_loss(k))]
        for k, (label, loss) in enumerate(list(risk.worst().items())[:most])
    ]


def share_text(risk: Risk, label: str) -> str:
    return NO_VALUE if label in risk.unvalued else amount_text(risk.shares[label], risk.trust)


def exception_rows(test: Backtest) -> list[list[str]]:
    """Return a row for each exception: its day, its loss, its limit, and the excess."""
    rows = []
    for k in np.flatnonzero(test.is_exception).tolist():
        day, loss, limit = test.dates[k], test.losses[k], test.limits[k]
        trust_in_loss, trust_in_limit = test.trust_on(day)
        excess = amount_text(loss - limit, Trust.of_all([trust_in_loss, trust_in_limit]))
        rows.append(
            [day, amount_text(loss, trust_in_loss), amount_text(limit, trust_in_limit), excess]
        )
    return rows


def text(result: Risk) -> Iterator[str]:
    """Yield the lines that report value at risk and expected shortfall."""
    held = f", at {result.held}" if result.held else ""
    trust, total = result.trust, result.expected_shortfall
    yield f"Losses in {result.units}, over {result.basis}{held}"
    rows = [
        [f"value at risk, {percent(result.level)}", amount_text(result.value_at_risk, trust)],
        ["expected shortfall", amount_text(total, trust)],
    ]
    for line, meaning in zip(aligned(rows, left=1), result.meanings, strict=True):
        yield f"{line}  {meaning}"
    if result.unmoved:
        yield f"{counted(result.unmoved, 'name-day')} had no usable move, and kept today's figures"
    yield ""
    yield from aligned([["worst", "loss"], *worst_rows(result, _MOST_ROWS)], left=1)
    rows = [[", ".join(result.by), "shortfall", "share"]]
    for label, share in result.shares.items():
        has_percent = total and label not in result.unvalued
        rows.append(
            [label, share_text(result, label), f"{share / total:z.1%}" if has_percent else ""]
        )
    rows.append(["total", amount_text(total, trust), "100.0%" if total else ""])
    yield ""
    yield from aligned(rows, left=1)
    if test := result.backtest:
        statistic, p_value = test.kupiec
        yield ""
        yield f"Backtest from {test.dates[0]} to {test.dates[-1]}: {test.verdict}"
        yield f"Kupiec's test: {statistic:.3g}, with a p-value of {p_value:.3g}"
        if test.exceptions:
            yield f"Exceptions: {listed(test.to_json()['exception_dates'], 12)}"
