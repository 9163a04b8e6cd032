"""Scenario sweeps of the quanto CDS basis. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from sweep import shadows
from sweep.errors import BadInputError, PricingError, RequirementError, RunError
from sweep.version import __version__

if TYPE_CHECKING:
    from sweep.api import Price, calibrate, evaluate, price, rank, risk, run

__all__ = [
    "BadInputError",
    "Price",
    "PricingError",
    "RequirementError",
    "RunError",
    "__version__",
    "calibrate",
    "evaluate",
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

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
