"""The Python interface."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from store.schema import Status, StoreError
from sweep.errors import BadInputError
from sweep.messages.words import counted, number, shown
from sweep.running.plan import Plan
from sweep.running.scheduler import Scheduler
from sweep.scenario.loading import Source, load
from sweep.scenario.notes import notes
from sweep.scenario.pricing import MEMORY, require_values
from sweep.scenario.resolved import CASE, Scenario

if TYPE_CHECKING:
    import xarray
    from distributed import Client


@dataclass(frozen=True)
class Price:
    """One cell. The attributes are the cube's variables, in the same units."""

    par_spread: float
    domestic_spread: float
    basis: float
    protection_leg: float
    annuity: float
    bond_price: float
    upfront: float
    domestic_upfront: float
    error_bp: float
    #: An integer: 1 for ok, 4 for imprecise.
    status: Status


def _load(source: Source, overrides: Mapping[str, Any] | None) -> Scenario:
    scenario = load(source, overrides)
    for note in notes(scenario):
        warnings.warn(note, stacklevel=3)
    return scenario


def price_cell(scenario: Scenario) -> tuple[Price, str | None]:
    """The price, and the reason if it is imprecise."""
    if scenario.axes:
        cures = " ".join(f"--set {axis.name}={number(axis.values[0])}" for axis in scenario.axes)
        names = ", ".join(axis.name for axis in scenario.axes)
        key = "[cases]" if names == CASE else "[axes]"
        raise BadInputError(
            f"{scenario.source}: {key}: one price needs one value of {names}; fix each, as in "
            f"{cures}, or use `sweep run`"
        )
    prices = scenario.recipe.price(scenario.cells, MEMORY)
    require_values(scenario, prices)
    reason = prices.faults[0].reason if prices.faults else None
    status = Status.IMPRECISE if prices.faults else Status.OK
    values = {name: float(value) for name, value in prices.values.items()}
    return Price(**values, status=status), reason


def price(scenario: Source = None, **overrides: Any) -> Price:
    """Price one scenario in this process.

    `scenario` is a file or a mapping of the same shape; without it, the defaults are priced.
    Keywords override parameters and [method] settings, and `case` picks a named scenario.
    Raises BadInputError for bad input or an invalid cell, and PricingError if the solve fails.
    An imprecise price comes with a warning.
    """
    result, reason = price_cell(_load(scenario, overrides))
    if reason:
        warnings.warn(f"imprecise price, ±{result.error_bp:.2g} bp: {reason}", stacklevel=2)
    return result


def run(
    scenario: "str | os.PathLike[str] | Mapping[str, Any]",
    *,
    out: "str | os.PathLike[str] | None" = None,
    client: "Client | None" = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Fill a cube, or what is missing of it, and return it.

    `scenario` is a file, or a mapping of the same shape together with `out`. The work goes to
    `client`, which is left running, or else to a local cluster that lasts for this call.
    Raises BadInputError before any work, and RunError if the run is cut short. Failed or
    imprecise cells come with a warning; `status` tells which they are. A notebook or a terminal
    shows a bar, unless `progress` is False. The dataset never takes on a later run's values.
    """
    plan = Plan(_load(scenario, overrides))
    from store.cube import Cube
    from store.dataset import dataset
    from store.location import Location
    from sweep.running import runner
    from sweep.views.progress import progress_bar

    if out is None:
        if not isinstance(scenario, str | os.PathLike):
            raise BadInputError("out: a mapping has no name for its cube; pass out=PATH")
        out = runner.default_out(scenario)
    if not isinstance(out, str | os.PathLike) or not os.fspath(out).strip():
        raise BadInputError(f"out: {shown(out)} is not a path; give a folder or a URL")
    if client is not None and getattr(client, "status", None) != "running":
        raise BadInputError("client: it must be a connected distributed.Client, or None")
    try:
        location = Location.of(out)
    except StoreError as error:
        raise BadInputError(f"out: {error}") from None
    bar = progress_bar() if progress else None
    with contextlib.closing(bar) if bar else contextlib.nullcontext():
        outcome = runner.run(plan, location, Scheduler(client=client), overwrite, bar)
    if outcome.note:
        warnings.warn(outcome.note, stacklevel=2)
    for status in (Status.FAILED, Status.IMPRECISE):
        if count := outcome.counts[status]:
            message = f"{location.name}: {counted(count, f'{status.word} cell')}; see `sweep info`"
            warnings.warn(message, stacklevel=2)
    return dataset(Cube(location))
