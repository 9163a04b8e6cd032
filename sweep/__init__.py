"""Scenario sweeps of the quanto CDS basis. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from sweep import shadows
from sweep.errors import BadInputError, PricingError, RequirementError, RunError
from sweep.version import __version__

if TYPE_CHECKING:
    import pandas

    from sweep.api import calibrate, diff, evaluate, price, rank, risk, run
    from sweep.calibration.parameters import Calibration
    from sweep.result import Price

    parameters: pandas.DataFrame

__all__ = [
    "BadInputError",
    "Calibration",
    "Price",
    "PricingError",
    "RequirementError",
    "RunError",
    "__version__",
    "calibrate",
    "diff",
    "evaluate",
    "parameters",
    "price",
    "rank",
    "risk",
    "run",
]

shadows.require_none()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `sweep --help` does not wait for numpy.
    if name in __all__:
        from sweep import api

        if name == "parameters":
            return api.table_of_parameters()
        if name == "Calibration":
            from sweep.calibration.parameters import Calibration

            return Calibration
        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
