"""Value at risk as text."""

from collections.abc import Iterator

from sweep.analysis.value_at_risk import Risk, percent
from sweep.messages.words import counted, listed
from sweep.views.columns import aligned

_MOST_ROWS = 15


def text(result: Risk) -> Iterator[str]:
    """Yield the lines that report value at risk and expected shortfall."""
    held = f", at {result.held}" if result.held else ""
    yield f"Losses in {result.units}, over {result.basis}{held}"
    rows = [
        [f"value at risk, {percent(result.level)}", f"{result.value_at_risk:z,.2f}"],
        ["expected shortfall", f"{result.expected_shortfall:z,.2f}"],
    ]
    for line, meaning in zip(aligned(rows, left=1), result.meanings, strict=True):
        yield f"{line}  {meaning}"
    if result.unmoved:
        yield f"{counted(result.unmoved, 'name-day')} had no usable move, and kept today's figures"
    worst = list(result.worst().items())[:_MOST_ROWS]
    yield ""
    yield from aligned(
        [["worst", "loss"], *([label, f"{loss:z,.2f}"] for label, loss in worst)], left=1
    )
    total = result.expected_shortfall
    rows = [[", ".join(result.by), "shortfall", "share"]]
    for label, share in (*result.shares.items(), ("total", total)):
        rows.append([label, f"{share:z,.2f}", f"{share / total:z.1%}" if total else ""])
    yield ""
    yield from aligned(rows, left=1)
    if test := result.backtest:
        statistic, p_value = test.kupiec
        yield ""
        yield f"Backtest from {test.dates[0]} to {test.dates[-1]}: {test.verdict}"
        yield f"Kupiec's test: {statistic:.3g}, with a p-value of {p_value:.3g}"
        if test.exceptions:
            yield f"Exceptions: {listed(test.to_json()['exception_dates'], 12)}"
