"""What was found in the files of many names and days."""

from typing import Any

import numpy as np

from sweep.market.history.value import History


def overview(history: History) -> dict[str, Any]:
    """A hole is a day on which a name has no quotes in a currency, or none that can be used."""
    is_quoted, faults = np.isfinite(history.array("quote")), history.array("quote_fault")
    days, rows = [day.isoformat() for day in history.days], []
    for name, label in enumerate(history.names):
        for currency in range(len(history.codes)):
            own = is_quoted[:, name, currency]
            quoted, holes = np.flatnonzero(own.any(axis=1)), np.flatnonzero(~own.any(axis=1))
            rows.append(
                {
                    "name": label,
                    "currency": history.label(currency),
                    "tenors": [history.all_tenors[k] for k in np.flatnonzero(own.any(axis=0))],
                    "days": len(quoted),
                    "first": days[quoted[0]] if len(quoted) else None,
                    "last": days[quoted[-1]] if len(quoted) else None,
                    "holes": len(holes),
                    "first_hole": days[holes[0]] if len(holes) else None,
                    "unusable": int(np.isfinite(faults[:, name, currency]).sum()),
                }
            )
    lacking = history.array("curve_fault") if "curve_fault" in history.stored else None
    return {
        "names": [name for name in history.names if name],
        "dates": days,
        "domestic": history.domestic,
        "foreign": history.foreign if len(history.codes) == 2 else history.codes[1:],
        "read": {key: reading.to_json() for key, reading in history.readings.items()},
        "markets": rows,
        "days_without_curve": {
            history.label(k): [days[day] for day in np.flatnonzero(np.isfinite(lacking[:, k]))]
            for k, kind in enumerate(history.curves)
            if kind and lacking is not None
        },
    }
