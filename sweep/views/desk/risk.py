"""Value at risk as text and as a picture."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.analysis.value_at_risk import Backtest, Risk
from sweep.messages.words import counted, listed
from sweep.views.columns import aligned

_MOST_ROWS = 15


def percent(result: Risk | Backtest) -> str:
    return f"{(100 * result.level).normalize():f}%"


def _ordinal(count: int) -> str:
    endings = {} if count % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{count}{endings.get(count % 10, 'th')}"


def basis(result: Risk) -> str:
    """What the figures are taken over."""
    if result.horizon is None:
        return counted(len(result.losses), "sample")
    return f"{counted(len(result.losses), 'past change')} of {counted(result.horizon, 'day')}"


def verdict(test: Backtest) -> str:
    return (
        f"{counted(test.exceptions, 'exception')} in {counted(len(test.dates), 'day')}, where "
        f"{test.expected:.3g} are expected: {test.zone}"
    )


def text(result: Risk) -> Iterator[str]:
    yield (
        f"Losses in {result.units}, over "
        f"{basis(result)}{f', at {result.held}' if result.held else ''}"
    )
    rows = [
        [f"value at risk, {percent(result)}", f"{result.value_at_risk:z,.2f}"],
        ["expected shortfall", f"{result.expected_shortfall:z,.2f}"],
    ]
    meanings = f"the {_ordinal(result.tail)} largest loss", f"the mean of the {result.tail} largest"
    yield from (
        f"{line}  {meaning}" for line, meaning in zip(aligned(rows, left=1), meanings, strict=True)
    )
    if result.unmoved:
        yield f"{counted(result.unmoved, 'name-day')} had no usable move, and kept today's figures"
    worst = list(result.worst().items())[:_MOST_ROWS]
    yield ""
    yield from aligned(
        [["worst", "loss"], *([label, f"{loss:z,.2f}"] for label, loss in worst)], left=1
    )
    total, rows = result.expected_shortfall, [[", ".join(result.by), "shortfall", "share"]]
    for label, share in (*result.shares.items(), ("total", total)):
        rows.append([label, f"{share:z,.2f}", f"{share / total:z.1%}" if total else ""])
    yield ""
    yield from aligned(rows, left=1)
    if test := result.backtest:
        statistic, p_value = test.kupiec
        yield ""
        yield f"Backtest from {test.dates[0]} to {test.dates[-1]}: {verdict(test)}"
        yield f"Kupiec's test: {statistic:.3g}, with a p-value of {p_value:.3g}"
        if test.exceptions:
            yield f"Exceptions: {listed(test.to_json()['exception_dates'], 12)}"


def _histogram(axes: Any, result: Risk) -> None:
    from sweep.views.figures import Money, caption

    axes.hist(result.losses, min(max(len(result.losses) // 6, 5), 60), color="#8da3b8")
    for name, loss, style in (
        (f"value at risk, {percent(result)}", result.value_at_risk, "-"),
        ("expected shortfall", result.expected_shortfall, "--"),
    ):
        axes.axvline(loss, color="#b2182b", linestyle=style, label=f"{name}: {loss:z,.0f}")
    axes.set(xlabel=f"loss [{result.units}]", ylabel="samples")
    axes.xaxis.set_major_formatter(Money())
    axes.locator_params(axis="x", nbins=6)
    axes.locator_params(axis="y", integer=True)
    axes.margins(y=0.25)
    axes.legend(loc="upper left", fontsize=9, framealpha=0.9, edgecolor="none")
    unmoved = [f"{counted(result.unmoved, 'name-day')} not moved"] if result.unmoved else []
    caption(axes, "; ".join(filter(None, (basis(result), result.held, *unmoved, *result.warnings))))


def _backtest(axes: Any, test: Backtest, units: str) -> None:
    from sweep.views.figures import Money, by_date, caption

    days = np.array(test.dates, "datetime64[D]")
    axes.bar(days, test.losses, 1.0, color="#8da3b8", label="realised loss")
    axes.step(
        days,
        test.limits,
        "k",
        where="mid",
        linewidth=1,
        label=f"value at risk of the day before, {percent(test)}",
    )
    axes.plot(
        days[test.is_exception],
        test.losses[test.is_exception],
        "o",
        color="#b2182b",
        label="exception",
    )
    axes.set(ylabel=f"loss [{units}]")
    axes.yaxis.set_major_formatter(Money())
    by_date(axes.xaxis)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=9)
    caption(axes, f"{verdict(test)}; Kupiec's p-value {test.kupiec[1]:.2g}")


def draw(result: Risk, title: str, out: Path) -> None:
    from sweep.views.figures import picture

    with picture(out, title, (7.5, 8.0 if result.backtest else 4.8)) as figure:
        first, *others = figure.subplots(2 if result.backtest else 1, squeeze=False).ravel()
        _histogram(first, result)
        if result.backtest:
            _backtest(others[0], result.backtest, result.units)
