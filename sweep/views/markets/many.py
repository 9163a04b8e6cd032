"""The markets of many names and days, as text and as a picture."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.tenors import years_to_ends
from sweep.market.markets import Markets
from sweep.messages.words import counted, listed, plain
from sweep.views.columns import aligned
from sweep.views.markets import readings

_MOST_ROWS, _MOST_LINES = 60, 10


def text(markets: Markets, facts: Mapping[str, Any]) -> Iterator[str]:
    """Yield a summary of the markets: the tables read, and each name's days and missing quotes."""
    yield markets.headline
    yield from readings.text(facts)
    listed_rows = facts["markets"]
    if len(listed_rows) > _MOST_ROWS:
        listed_rows = sorted(listed_rows, key=lambda row: -row["holes"] * bool(row["days"]))
        del listed_rows[_MOST_ROWS:]
    rows = [["name", "currency", "tenors", "first", "last", "days", "holes", "first hole"]]
    for row in listed_rows:
        rows.append([row["name"], row["currency"], listed(row["tenors"]), row["first"] or "-"])
        rows[-1] += [row["last"] or "-", f"{row['days']:,}", f"{row['holes']:,}"]
        rows[-1].append(row["first_hole"] or "-")
    yield ""
    yield from aligned(rows, left=5)
    if more := len(facts["markets"]) - len(listed_rows):
        yield f"and {more:,} more, with fewer holes or with no quotes; --json has them all"
    for name, event in facts["events"].items():
        yield (
            f"{name} had a credit event on {event['date']}. It settles on {event['settlement']}, "
            f"at a recovery of {event['recovery']:g}."
        )
    for code, days in facts["days_without_curve"].items():
        if days:
            yield f"There is no {code} curve on {counted(len(days), 'day')}: {listed(days, 5)}"
    yield from readings.doubts(facts)


def draw(markets: Markets, title: str, out: Path) -> None:
    """Save a chart over the days of the first few names' quotes at the tenor nearest five years."""
    from matplotlib import dates

    from sweep.views.canvas import picture

    days = np.array(markets.days, "datetime64[D]")
    years = years_to_ends(markets.all_tenors, np.array([float(markets.days[0].toordinal())]))[0]
    with picture(out, title or markets.headline, (9, 4.8)) as figure:
        axes = figure.add_subplot()
        for name, label in enumerate(markets.names[:_MOST_LINES]):
            for currency, style in zip(
                range(len(markets.codes)), ("-", "--", ":", "-."), strict=False
            ):
                quotes = markets.array("quote")[:, name, currency]
                distance = np.where(np.isfinite(quotes).any(axis=0), np.abs(years - 5), np.inf)
                if np.isfinite(distance[tenor := int(distance.argmin())]):
                    legend = f"{label} {markets.label(currency)} {markets.all_tenors[tenor]}"
                    line = quotes[:, tenor] * (100 if markets.kinds[currency] == "upfront" else 1)
                    marker = "o" if len(days) < 40 else ""
                    axes.plot(
                        days,
                        line,
                        style,
                        color=f"C{name}",
                        marker=marker,
                        lw=1.2,
                        label=plain(legend.strip()),
                    )
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylabel("upfront [%]" if markets.kinds[0] == "upfront" else "quote [bp]")
        axes.grid(alpha=0.25)
        heading = f"the first {_MOST_LINES} names" if len(markets.names) > _MOST_LINES else None
        figure.legend(loc="outside right center", frameon=False, fontsize=8, title=heading)
