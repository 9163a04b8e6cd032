"""What was found in the files of many names and days."""

from datetime import date
from typing import Any

import numpy as np

from sweep.market.events import CreditEvent
from sweep.market.markets import Markets
from sweep.scenario.resolved import Scenario


def of_tables(scenario: Scenario) -> dict[str, Any]:
    """Return a report of how each input file was read, and of the doubtful data in them."""
    read, entries = {}, []
    for key, reading in scenario.readings.items():
        read[key] = reading.to_json()
        if not reading.toml():
            continue
        # A file with several foreign curves is read for each, and has one entry to paste.
        if (entry := (reading.entry.heading, reading.entry.given)) in entries:
            read[key]["toml"] = ""
        entries.append(entry)
    return {"read": read, "doubts": [finding.to_json() for finding in scenario.findings]}


def _coverage(
    markets: Markets, days: list[str], name: int, currency: int, event: CreditEvent | None
) -> dict[str, Any]:
    """Return on which days, and in which tenors, one name is quoted in one currency."""
    has_quote = np.isfinite(markets.array("quote")[:, name, currency])  # by day and tenor
    is_quoted = has_quote.any(axis=1)
    needs_quotes = markets.ordinals < (event.day if event else date.max).toordinal()
    quoted = np.flatnonzero(is_quoted)
    holes = np.flatnonzero(~is_quoted & needs_quotes)
    return {
        "name": markets.names[name],
        "currency": markets.label(currency),
        "tenors": [markets.all_tenors[k] for k in np.flatnonzero(has_quote.any(axis=0))],
        "days": len(quoted),
        "first": days[quoted[0]] if len(quoted) else None,
        "last": days[quoted[-1]] if len(quoted) else None,
        "holes": len(holes),
        "first_hole": days[holes[0]] if len(holes) else None,
        "unusable": int(np.isfinite(markets.array("quote_fault")[:, name, currency]).sum()),
    }


def overview(scenario: Scenario) -> dict[str, Any]:
    """Return the report on many names and days: what is quoted when, and what is missing.

    A hole is a day on which a name has no quotes in a currency, or none that can be used. From
    its credit event on, a name needs none.
    """
    markets = scenario.valued_markets
    days = [day.isoformat() for day in markets.days]
    rows = [
        _coverage(markets, days, name, currency, scenario.events.get(label))
        for name, label in enumerate(markets.names)
        for currency in range(len(markets.codes))
    ]
    curve_faults = markets.array("curve_fault") if "curve_fault" in markets.stored else None
    return {
        "names": [name for name in markets.names if name],
        "dates": days,
        "domestic": markets.domestic,
        "foreign": markets.foreign if len(markets.codes) == 2 else markets.codes[1:],
        **of_tables(scenario),
        "markets": rows,
        "events": {name: event.to_json() for name, event in scenario.events.items()},
        "days_without_curve": {
            markets.label(k): [days[day] for day in np.flatnonzero(np.isfinite(curve_faults[:, k]))]
            for k, kind in enumerate(markets.curves)
            if kind and curve_faults is not None
        },
    }
