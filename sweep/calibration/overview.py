"""What was found in the files of many names and days."""

from typing import Any

import numpy as np

from sweep.scenario.resolved import Scenario


def of_tables(scenario: Scenario) -> dict[str, Any]:
    """What was taken from each table, and what is doubtful in it."""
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
    """A hole is a day on which a name has no quotes in a currency, or none that can be used."""
    markets = scenario.valued_markets
    is_quoted, faults = np.isfinite(markets.array("quote")), markets.array("quote_fault")
    days, rows = [day.isoformat() for day in markets.days], []
    for name, label in enumerate(markets.names):
        for currency in range(len(markets.codes)):
            own = is_quoted[:, name, currency]
            quoted, holes = np.flatnonzero(own.any(axis=1)), np.flatnonzero(~own.any(axis=1))
            rows.append(
                {
                    "name": label,
                    "currency": markets.label(currency),
                    "tenors": [markets.all_tenors[k] for k in np.flatnonzero(own.any(axis=0))],
                    "days": len(quoted),
                    "first": days[quoted[0]] if len(quoted) else None,
                    "last": days[quoted[-1]] if len(quoted) else None,
                    "holes": len(holes),
                    "first_hole": days[holes[0]] if len(holes) else None,
                    "unusable": int(np.isfinite(faults[:, name, currency]).sum()),
                }
            )
    lacking = markets.array("curve_fault") if "curve_fault" in markets.stored else None
    return {
        "names": [name for name in markets.names if name],
        "dates": days,
        "domestic": markets.domestic,
        "foreign": markets.foreign if len(markets.codes) == 2 else markets.codes[1:],
        **of_tables(scenario),
        "markets": rows,
        "days_without_curve": {
            markets.label(k): [days[day] for day in np.flatnonzero(np.isfinite(lacking[:, k]))]
            for k, kind in enumerate(markets.curves)
            if kind and lacking is not None
        },
    }
