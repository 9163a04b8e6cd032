"""What was found in the files of many names and days."""

from typing import Any

import numpy as np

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


def overview(scenario: Scenario) -> dict[str, Any]:
    """Return the report on many names and days: what is quoted when, and what is missing.

    A hole is a day on which a name has no quotes in a currency, or none that can be used. From
    its credit event on, a name needs none.
    """
    markets = scenario.valued_markets
    is_quoted, faults = np.isfinite(markets.array("quote")), markets.array("quote_fault")
    days, rows = [day.isoformat() for day in markets.days], []
    for name, label in enumerate(markets.names):
        event = scenario.events.get(label)
        needs_quotes = np.array([event is None or day < event.day for day in markets.days])
        for currency in range(len(markets.codes)):
            has_quote = is_quoted[:, name, currency]
            quoted = np.flatnonzero(has_quote.any(axis=1))
            holes = np.flatnonzero(~has_quote.any(axis=1) & needs_quotes)
            rows.append(
                {
                    "name": label,
                    "currency": markets.label(currency),
                    "tenors": [
                        markets.all_tenors[k] for k in np.flatnonzero(has_quote.any(axis=0))
                    ],
                    "days": len(quoted),
                    "first": days[quoted[0]] if len(quoted) else None,
                    "last": days[quoted[-1]] if len(quoted) else None,
                    "holes": len(holes),
                    "first_hole": days[holes[0]] if len(holes) else None,
                    "unusable": int(np.isfinite(faults[:, name, currency]).sum()),
                }
            )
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
