"""The markets of many names and days, as text and as a picture."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.market.history.stand_in import years_to_ends
from sweep.market.history.value import History
from sweep.messages.words import counted, listed, plain
from sweep.views import readings
from sweep.views.columns import aligned

_MOST_ROWS, _MOST_LINES = 60, 10


def headline(history: History) -> str:
    days, codes = history.days, " and ".join(map(history.label, range(len(history.codes))))
    when = f"{counted(len(days), 'day')} from {days[0]} to {days[-1]}" if len(days) > 1 else days[0]
    return f"{counted(len(history.names), 'name')} on {when}, in {codes}"


def text(history: History, facts: Mapping[str, Any]) -> Iterator[str]:
    yield headline(history)
    for key, read in facts["read"].items():
        yield ""
        yield from readings.text(key, read)
    markets = facts["markets"]
    if len(markets) > _MOST_ROWS:
        markets = sorted(markets, key=lambda row: -row["holes"] * bool(row["days"]))[:_MOST_ROWS]
    rows = [["name", "currency", "tenors", "first", "last", "days", "holes", "first hole"]]
    for row in markets:
        rows.append([row["name"], row["currency"], listed(row["tenors"]), row["first"] or "-"])
        rows[-1] += [row["last"] or "-", f"{row['days']:,}", f"{row['holes']:,}"]
        rows[-1].append(row["first_hole"] or "-")
    yield ""
    yield from aligned(rows, left=5)
    if more := len(facts["markets"]) - len(markets):
        yield f"and {more:,} more, with fewer holes or with no quotes; --json has them all"
    for code, days in facts["days_without_curve"].items():
        if days:
            yield f"There is no {code} curve on {counted(len(days), 'day')}: {listed(days, 5)}"


def draw(history: History, title: str, out: Path) -> None:
    """The first names' quotes that are nearest five years, with their holes."""
    from matplotlib import dates

    from sweep.views.figures import picture

    days = np.array(history.days, "datetime64[D]")
    years = years_to_ends(history.all_tenors, np.array([float(history.days[0].toordinal())]))[0]
    with picture(out, title or headline(history), (9, 4.8)) as figure:
        axes = figure.add_subplot()
        for name, label in enumerate(history.names[:_MOST_LINES]):
            for currency, style in zip(
                range(len(history.codes)), ("-", "--", ":", "-."), strict=False
            ):
                quotes = history.array("quote")[:, name, currency]
                distance = np.where(np.isfinite(quotes).any(axis=0), np.abs(years - 5), np.inf)
                if np.isfinite(distance[tenor := int(distance.argmin())]):
                    words = f"{label} {history.label(currency)} {history.all_tenors[tenor]}"
                    line = quotes[:, tenor] * (100 if history.kinds[currency] == "upfront" else 1)
                    marker = "o" if len(days) < 40 else ""
                    axes.plot(
                        days,
                        line,
                        style,
                        color=f"C{name}",
                        marker=marker,
                        lw=1.2,
                        label=plain(words.strip()),
                    )
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylabel("upfront [%]" if history.kinds[0] == "upfront" else "quote [bp]")
        axes.grid(alpha=0.25)
        heading = f"the first {_MOST_LINES} names" if len(history.names) > _MOST_LINES else None
        figure.legend(loc="outside right center", frameon=False, fontsize=8, title=heading)
