"""The Python interface."""

import contextlib
import logging
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from store.places.faults import DamagedError, StoreUnavailableError
from store.places.patience import RUN_SECONDS, Patience
from store.schema import HAS_VALUE, VALUES, Doubt, Status, StoreError
from store.writer import count_statuses
from sweep.errors import BadInputError, RequirementError, RunError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import Source, load
from sweep.messages.words import counted, shown
from sweep.running.plan import Plan
from sweep.running.scheduler import Scheduler
from sweep.scenario.pricing import price_all, price_point
from sweep.scenario.record import contents_of
from sweep.scenario.resolved import Scenario

if TYPE_CHECKING:
    import xarray
    from distributed import Client

    from store.journal import Heartbeat
    from store.places.location import Location
    from store.source import Readable
    from sweep.calibration.parameters import Calibration

_MOST_EVALUATED = 2_000_000


@dataclass(frozen=True)
class Price:
    """One cell. The attributes are the cube's variables, in the same units.

    Those that a scenario's `variables` leaves out are NaN.
    """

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

    if TYPE_CHECKING:  # so is `doubt`, and each further variable, such as a derivative

        def __getattr__(self, name: str) -> float: ...


def _load(
    source: Source, overrides: Mapping[str, Any] | None, to_evaluate: bool = False
) -> Scenario:
    scenario = load(source, overrides, to_evaluate)
    for note in notes(scenario):
        warnings.warn(note, stacklevel=3)
    return scenario


def _warn_of_bad_cells(prefix: str, counts: Sequence[int], reasons: Mapping[Status, str]) -> None:
    for status in (Status.FAILED, Status.INVALID, Status.IMPRECISE):
        if count := counts[status]:
            reason = reasons.get(status, "see `sweep info`")
            message = f"{prefix}{counted(count, f'{status.word} cell')}: {reason}"
            if status not in HAS_VALUE and count < sum(counts):
                message += (
                    f". That is {count:,} of {sum(counts):,}. Their values are NaN, which xarray "
                    "leaves out of a sum or a mean unless it is given skipna=False"
                )
            warnings.warn(message, stacklevel=3)


def price(scenario: Source = None, **overrides: Any) -> Price:
    """Price one scenario in this process.

    `scenario` is a file or a mapping of the same shape; without it, the defaults are priced.
    Keywords override parameters and [method] settings, and `case` picks a named scenario.
    Raises BadInputError for bad input or an invalid cell, and PricingError if the solve fails.
    An imprecise price comes with a warning.
    """
    loaded = _load(scenario, overrides)
    if loaded.has_book:
        raise BadInputError(f"{loaded.source}: [book]: it has a price a trade; use sweep.evaluate")
    prices = price_point(loaded)
    values = {each.name: float(prices.values[each.name]) for each in loaded.variables}
    status = Status.IMPRECISE if prices.faults else Status.OK
    result = Price(**{name: values.pop(name, math.nan) for name in VALUES}, status=status)
    vars(result).update(
        values,
        doubt=Doubt(loaded.doubt.item()),
        **{c.name: c.values.item() for c in loaded.coordinates},
    )
    if prices.faults:
        reason = prices.faults[0].reason
        warnings.warn(f"imprecise price, ±{result.error_bp:.2g} bp: {reason}", stacklevel=2)
    return result


def evaluate(scenario: Source = None, **overrides: Any) -> "xarray.Dataset":
    """The cube that `run` would give, bit for bit, in memory and with no cluster.

    A number fixes a parameter, and a list or a 1D array makes an axis of it, in ascending order.
    DataArrays broadcast by their dimensions, so two along one dimension are paired. The scenario's
    own axes and cases stay unless they are overridden. Cells that are not ok come with a warning,
    and `status` tells which they are.
    """
    loaded = _load(scenario, overrides, to_evaluate=True)
    if loaded.size > _MOST_EVALUATED:
        raise BadInputError(
            f"{loaded.size:,} cells are more than evaluate's limit of {_MOST_EVALUATED:,}; use "
            "sweep.run, which works in parallel and can resume"
        )
    from store.dataset import in_memory

    values, reasons = price_all(loaded)
    _warn_of_bad_cells("", count_statuses(values["status"]), reasons)
    return in_memory(contents_of(loaded), values)


def calibrate(
    scenario: Source, *, fit: str | Sequence[str] = ("gamma_z",), **overrides: Any
) -> "Calibration":
    """Fit up to three parameters to the foreign quotes.

    The result has each of them as an attribute and in the mapping `parameters`, beside `tenors`,
    `held` and `warnings`. Those are also raised as warnings.
    """
    from sweep.calibration import parameters

    result = parameters.calibrate(
        _load(scenario, overrides), fit.split(",") if isinstance(fit, str) else fit
    )
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def _location(argument: str, given: Any) -> "Location":
    from store.places.location import Location

    if not isinstance(given, str | os.PathLike) or not os.fspath(given).strip():
        raise BadInputError(f"{argument}: {shown(given)} is not a path; give a folder or a URL")
    try:
        return Location.of(given)
    except StoreError as error:
        raise BadInputError(f"{argument}: {error}") from None


def run(
    scenario: "str | os.PathLike[str] | Mapping[str, Any]",
    *,
    out: "str | os.PathLike[str] | None" = None,
    client: "Client | None" = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    patience: float = RUN_SECONDS,
    reuse: "str | os.PathLike[str] | None" = None,
    require: "str | date | None" = None,
) -> "xarray.Dataset":
    """Fill a cube, or what is missing of it, and return it.

    `scenario` is a file, or a mapping of the same shape together with `out`. The work goes to
    `client`, which is left running, or else to a local cluster that lasts for this call.
    Raises BadInputError before any work, and RunError if the run is cut short. Cells that are
    not ok come with a warning; `status` tells which they are. A notebook or a terminal
    shows a bar, unless `progress` is False. The dataset never takes on a later run's values.
    A store that stops answering is waited for, for `patience` seconds. That, and a minute with
    no worker, are logged as warnings of the logger "sweep".
    Cells that the cube `reuse` has finished are copied, not solved. It may be `out` itself.

    With `require`, a day or "today" or "yesterday", it raises RequirementError once the run is done
    and kept, unless all cells of that day are ok and none of its data is in doubt.
    """
    plan = Plan(_load(scenario, overrides))
    from store.cube import Cube
    from store.dataset import dataset
    from sweep.analysis import requirement
    from sweep.running import runner
    from sweep.views.progress import Notices, progress_bar

    day = None if require is None else requirement.required_day(require, plan.scenario, "require")
    if out is None:
        if not isinstance(scenario, str | os.PathLike):
            raise BadInputError("out: a mapping has no name for its cube; pass out=PATH")
        out = runner.default_out(scenario)
    location, old = _location("out", out), None if reuse is None else _location("reuse", reuse)
    if client is not None and getattr(client, "status", None) != "running":
        raise BadInputError("client: it must be a connected distributed.Client, or None")
    bar = progress_bar() if progress else None
    notices = Notices(logging.getLogger("sweep").warning, patience)

    def listener(state: "Heartbeat") -> None:
        notices(state)
        if bar and state.counts:
            bar(state)

    with contextlib.closing(bar) if bar else contextlib.nullcontext():
        where, notes = Scheduler(client=client), list[str]()
        outcome = runner.run(
            plan,
            location,
            where,
            overwrite,
            listener,
            patience=patience,
            reuse=old,
            note=notes.append,
        )
    for note in filter(None, (*notes, outcome.note)):
        warnings.warn(note, stacklevel=2)
    if outcome.why_none_reused:
        warnings.warn(f"no cell was reused: {outcome.why_none_reused}", stacklevel=2)
    commonest = dict(reversed(outcome.reasons.keys()))
    _warn_of_bad_cells(f"{location.name}: ", outcome.counts, commonest)
    try:
        cube = Cube(location.waiting(Patience(patience, has_answered=True)))
        if day and (causes := list(requirement.unmet(cube, plan.scenario, day))):
            raise RequirementError(*causes)
        return dataset(cube)
    except (StoreUnavailableError, DamagedError) as error:
        raise RunError(str(error)) from None


def _readable(cube: "str | os.PathLike[str] | xarray.Dataset") -> "Readable":
    from store.cube import Cube
    from store.places.location import Location
    from store.source import DatasetSource

    return Cube(Location.of(cube)) if isinstance(cube, str | os.PathLike) else DatasetSource(cube)


def risk(
    cube: "str | os.PathLike[str] | xarray.Dataset",
    level: float = 0.99,
    *,
    by: str | Sequence[str] | None = None,
) -> "xarray.Dataset":
    """The `value_at_risk` and `expected_shortfall` of a book with samples, as losses.

    `cube` is a path or a dataset. The figures are those of its last day, with any other axis at its
    usual value; select from the dataset to choose. `loss` has every sample, the worst first, and
    `share` each subtotal's part of the shortfall, `by` a label such as "name". A cube of past
    changes over many days also gives its backtest: `realised_loss`, `previous_value_at_risk`,
    `exceptions`, `incomplete_days`, `zone` and `kupiec_p_value`. The `zone` is Basel's colour for
    the last 250 days, and means little with under 100.
    """
    import xarray

    from sweep.analysis import value_at_risk

    try:
        labels = [by] if isinstance(by, str) else by or ()
        result = value_at_risk.risk(_readable(cube), value_at_risk.level_of(level), labels)
    except StoreError as error:
        raise BadInputError(str(error)) from None
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    subtotal = result.by[0] if len(result.by) == 1 else "subtotal"
    figures: dict[str, Any] = {
        "value_at_risk": result.value_at_risk,
        "expected_shortfall": result.expected_shortfall,
        "unmoved": result.unmoved,
        "loss": ("sample", result.losses),
        "share": (subtotal, list(result.shares.values())),
    }
    labelled: dict[str, Any] = {"sample": result.labels, subtotal: list(result.shares)}
    if test := result.backtest:
        figures |= {
            "realised_loss": ("date", test.losses),
            "previous_value_at_risk": ("date", test.limits),
        }
        figures |= {
            "exceptions": test.exceptions,
            "zone": test.zone,
            "incomplete_days": len(test.incomplete),
            "kupiec_p_value": test.kupiec[1],
        }
        labelled["date"] = np.array(test.dates, "datetime64[ns]")
    return xarray.Dataset(
        figures, labelled, {"level": float(result.level), "units": result.units, "at": result.held}
    )


def rank(
    cube: "str | os.PathLike[str] | xarray.Dataset",
    var: str | None = None,
    *,
    sum: str | None = None,
    by: str | Sequence[str] | None = None,
) -> "xarray.Dataset":
    """Each parameter's `first` order and `total` share of a variable's variance, largest first.

    `cube` is a grid or a Saltelli design, by its path or as a dataset. Beside the samples of a
    design, select any other dimension first, or name the one to `sum` money over. A design's
    shares come with `first_low`, `first_high`, `total_low` and `total_high`. The variable is
    "basis" unless one is named, or "value" with `sum`, or with `by`, which adds trades up by a
    label such as "name", or by a list of them.
    """
    import xarray

    from sweep.analysis import ranking
    from sweep.analysis.selection import Selection

    try:
        source = _readable(cube)
        var = var or ranking.usual_name(source, bool(sum or by))
        labels = [by] if isinstance(by, str) else by
        result = ranking.rank(Selection.of(source, [var], summed=[sum] if sum else [], by=labels))
    except StoreError as error:
        raise BadInputError(str(error)) from None
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    shares = list(result.shares.values())
    return xarray.Dataset(
        {key: ("parameter", [own[key] for own in shares]) for key in shares[0]},
        {"parameter": list(result.shares)},
        {"variable": var, "mean": result.mean, "standard_deviation": result.deviation},
    )
