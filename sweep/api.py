"""The Python interface."""

import contextlib
import importlib
import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.model.parameters import PARAMETERS, described
from store.places.faults import DamagedError, StoreUnavailableError
from store.places.patience import RUN_SECONDS, Patience
from store.schema import HAS_VALUE, Contents, Doubt, Status, StoreError
from store.writer import count_statuses
from sweep.errors import BadInputError, RequirementError, RunError
from sweep.loading.checking.notes import notes
from sweep.loading.loader import Source, load
from sweep.messages.words import counted, shown
from sweep.result import Price, price_of
from sweep.running.plan import Plan
from sweep.running.scheduler import Scheduler
from sweep.scenario.pricing import price_all, price_point
from sweep.scenario.record import contents_of
from sweep.scenario.resolved import Scenario


class _LazyModule:
    """This stands for a slow module in annotations, and imports it only if they are evaluated."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect this module must not cause an import
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import distributed
    import pandas
    import xarray

    from store.journal import Heartbeat
    from store.places.location import Location
    from store.source import Readable
    from sweep.calibration import parameters as calibration
else:
    calibration = _LazyModule("sweep.calibration.parameters")
    distributed = _LazyModule("distributed")
    pandas = _LazyModule("pandas")
    xarray = _LazyModule("xarray")

_MOST_EVALUATED = 2_000_000


def _load(
    source: Source,
    overrides: Mapping[str, Any] | None,
    *,
    allows_arrays: bool = False,
    may_be_invalid: bool = False,
) -> Scenario:
    scenario = load(source, overrides, allows_arrays=allows_arrays, may_be_invalid=may_be_invalid)
    for note in notes(scenario):
        warnings.warn(note, stacklevel=3)
    return scenario


def _warn_of_bad_cells(prefix: str, counts: Sequence[int], reasons: Mapping[Status, str]) -> None:
    """Issue a Python warning for failed, for invalid and for imprecise cells, if there are any."""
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
    """Price one CDS in this process, and return its `Price`.

    Args:
        scenario: A scenario file, or a mapping of the same shape. Without it, the defaults
            are priced.
        **overrides: Parameters and [method] settings that replace the scenario's, as in
            `gamma_z=-0.5`. `case="euro exit"` picks one of its named cases. `variables`,
            `derivatives`, `search` and `today` are as in `evaluate`.

    Raises:
        BadInputError: The input is bad, or the cell is invalid.
        PricingError: The solve failed.

    An imprecise price comes with a warning. For many cells or for a book, use `evaluate`.

    The parameters, which `sweep.parameters` has as a table with their ranges, and their defaults:

    """
    loaded = _load(scenario, overrides)
    if loaded.has_book:
        raise BadInputError(f"{loaded.source}: [book]: it has a price a trade; use sweep.evaluate")
    prices = price_point(loaded)
    values = {each.name: float(prices.values[each.name]) for each in loaded.variables}
    status = Status.IMPRECISE if prices.faults else Status.OK
    coordinates = {each.name: each.values.item() for each in loaded.coordinates}
    result = price_of(values, status, Doubt(loaded.doubt.item()), coordinates)
    if prices.faults:
        reason = prices.faults[0].reason
        warnings.warn(f"imprecise price, ±{result.error_bp:.2g} bp: {reason}", stacklevel=2)
    return result


if price.__doc__:  # Python's option -OO removes it
    price.__doc__ = price.__doc__.rstrip(" ") + "".join(f"        {line}\n" for line in described())


def table_of_parameters() -> "pandas.DataFrame":
    """Return `sweep.parameters`, which has a row for each parameter of the model and each shock."""
    rows = [
        (each.name, each.default, each.low, each.high, each.unit, each.meaning)
        for each in PARAMETERS.values()
    ]
    columns = ["name", "default", "low", "high", "unit", "meaning"]
    return pandas.DataFrame(rows, columns=columns).set_index("name")


def evaluate(
    scenario: Source = None,
    *,
    variables: Sequence[str] | None = None,
    derivatives: Mapping[str, Sequence[str]] | None = None,
    search: Mapping[str, Any] | None = None,
    today: Mapping[str, float] | None = None,
    **overrides: Any,
) -> "xarray.Dataset":
    """Return the cube that `run` would give, bit for bit, in memory and with no cluster.

    Args:
        scenario: A scenario file, or a mapping of the same shape. Without it, the defaults
            are used. Its axes and cases stay unless they are overridden.
        variables: The variables to solve, as in `["all", "survival"]`. "all" is the usual ones.
        derivatives: The parameters to differentiate each variable by, as in `{"basis": ["R0"]}`.
        search: What each cell is to find, in the keys of [search], as in
            `{"variable": "basis", "equals": -90, "over": {"gamma_z": [-1, 0]}}`.
        today: Your own marks of the parameters that are swept, sampled or searched.
        **overrides: Parameters and [method] settings that replace the scenario's. A number fixes
            a parameter, and a list or a 1D array makes an axis of it, in ascending order.
            DataArrays broadcast by their dimensions, so two along one dimension are paired.
            `solver`, `legs`, `hazard` and `tolerance` can be lists too.

    Raises:
        BadInputError: The input is bad, or has more than 2,000,000 cells.

    Cells that are not ok come with a warning, and the variable `status` tells which they are.
    """
    tables = {"variables": variables, "derivatives": derivatives, "search": search, "today": today}
    overrides |= {key: table for key, table in tables.items() if table is not None}
    loaded = _load(scenario, overrides, allows_arrays=True, may_be_invalid=True)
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
) -> "calibration.Calibration":
    """Fit up to three parameters to the quotes in the foreign currency.

    Args:
        scenario: A scenario file, or a mapping of the same shape, whose [market] has foreign
            quotes.
        fit: The names of the parameters to fit, as a sequence or as one text with commas. The
            default is `gamma_z`, the jump of the exchange rate at default.
        **overrides: Parameters and [method] settings that replace the scenario's, as in `R0=0.4`.

    Returns:
        An object with each fitted parameter as an attribute and in the mapping `parameters`.
        `tenors` has each contract's quotes, model values and residuals, and `held` the values at
        which swept parameters were held. `warnings` lists reasons to doubt the fit, which are also
        raised as warnings.

    Raises:
        BadInputError: The input is bad, or a parameter cannot be fitted.
    """
    from sweep.calibration import parameters

    result = parameters.calibrate(
        _load(scenario, overrides), fit.split(",") if isinstance(fit, str) else fit
    )
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def _location(argument: str, given: Any) -> "Location":
    """Return the folder or URL that an argument names, or raise BadInputError under its name."""
    from store.places.location import Location

    if not isinstance(given, str | os.PathLike) or not os.fspath(given).strip():
        raise BadInputError(f"{argument}: {shown(given)} is not a path; give a folder or a URL")
    try:
        return Location.of(given)
    except StoreError as error:
        raise BadInputError(f"{argument}: {error}") from None


def _has_active_client() -> bool:
    try:
        return bool(distributed.default_client().status == "running")
    except ValueError:
        return False


def run(
    scenario: "str | os.PathLike[str] | Mapping[str, Any]",
    *,
    out: "str | os.PathLike[str] | None" = None,
    client: "distributed.Client | None" = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    patience: float = RUN_SECONDS,
    reuse: "str | os.PathLike[str] | None" = None,
    require: "str | date | None" = None,
) -> "xarray.Dataset":
    """Fill a cube on disk or in an object store, or what is missing of it, and return it.

    Args:
        scenario: A scenario file, or a mapping of the same shape.
        out: The cube's folder or URL. The default is `results/<file stem>.zarr`, so a mapping
            needs one.
        client: A connected Dask client, which does the work and is left running. Without it, a
            local cluster lasts for this call.
        overrides: All that `evaluate` takes as keywords, as in `{"gamma_z": [-0.5, -0.3]}`.
        overwrite: Whether to replace a cube that is at `out`. Otherwise a cube of the same
            scenario is resumed, and one of another scenario is refused.
        progress: Whether to show a bar in a notebook or a terminal.
        patience: How many seconds to wait for a store that stops answering. Such a wait, and a
            minute with no worker, are logged as warnings of the logger "sweep".
        reuse: A cube whose finished cells are copied, not solved, where their inputs are the same.
            It may be `out` itself, which then grows in place. A warning lists each of its days
            whose totals have changed.
        require: A day, or "today" or "yesterday", all of whose cells must be ok, with none of its
            data in doubt.

    Returns:
        The cube as a dataset, which never takes on a later run's values. Cells that are not ok
        come with a warning, and the variable `status` tells which they are.

    Raises:
        BadInputError: The input is bad. This is raised before any work.
        RunError: The run was cut short. The same call resumes it.
        RequirementError: The run is done and kept, but the day of `require` is not in good order.
    """
    plan = Plan(_load(scenario, overrides, allows_arrays=True))
    from store.cube import Cube
    from store.dataset import dataset
    from sweep.analysis import requirement
    from sweep.running import runner
    from sweep.views.differences import restatement_lines
    from sweep.views.progress import Notices, progress_bar

    day = None if require is None else requirement.required_day(require, plan.scenario, "require")
    if out is None:
        if not isinstance(scenario, str | os.PathLike):
            raise BadInputError("out: a mapping has no name for its cube; pass out=PATH")
        out = runner.default_out(scenario)
    location = _location("out", out)
    old = None if reuse is None else _location("reuse", reuse)
    if client is not None and getattr(client, "status", None) != "running":
        raise BadInputError("client: it must be a connected distributed.Client, or None")
    if client is None and _has_active_client():
        warnings.warn(
            "a Dask client is active, but this run starts a local cluster of its own; to use the "
            "active one, pass client=distributed.get_client()",
            stacklevel=2,
        )
    bar = progress_bar() if progress else None
    notices = Notices(logging.getLogger("sweep").warning, patience)

    def listener(state: "Heartbeat") -> None:
        notices(state)
        if bar and state.counts:
            bar(state)

    with contextlib.closing(bar) if bar else contextlib.nullcontext():
        where = Scheduler(client=client)
        notes = list[str]()
        outcome = runner.run(
            plan,
            location,
            where,
            overwrite,
            listener,
            patience=patience,
            reuse=old,
            note=notes.append,
            compare=lambda old, new: notes.append("\n".join(restatement_lines(old, new))),
        )
    for note in filter(None, (*notes, outcome.note)):
        warnings.warn(note, stacklevel=2)
    if outcome.why_none_reused:
        warnings.warn(f"no cell was reused: {outcome.why_none_reused}", stacklevel=2)
    # The reasons are (status, text) pairs. In reverse, the first of each status prevails.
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
    """Return the `value_at_risk` and `expected_shortfall` of a book with samples, as losses.

    Args:
        cube: A cube's folder or URL, or its dataset. The figures are those of its last day, with
            any other axis at its usual value; select from the dataset to choose.
        level: The confidence level, as in 0.99 for the loss that 1% of samples exceed.
        by: A label of the trades such as "name", or a list of labels, by which the shortfall is
            split into subtotals.

    Returns:
        A dataset in which `loss` has every sample, the worst first, and `share` each subtotal's
        part of the shortfall. A cube of past changes over many days also gives its backtest:
        `realised_loss`, `previous_value_at_risk`, `exceptions`, `incomplete_days`, `zone` and
        `kupiec_p_value`. The `zone` is Basel's colour for the last 250 days, and means little with
        under 100.

    Raises:
        BadInputError: The cube cannot be read or has no book with samples, or an argument is bad.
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


def diff(
    old: "str | os.PathLike[str] | xarray.Dataset", new: "str | os.PathLike[str] | xarray.Dataset"
) -> "xarray.Dataset":
    """Return the new cube less the old one, in the cells and the variables that they share.

    Args:
        old: A cube of any release, by its folder or URL or as a dataset.
        new: Another. Their axes are matched by name, and numbers on them to twelve digits.

    Returns:
        A dataset with the change of each variable. `status` is the worse of the two cells', and
        `error_bp` the sum of their errors. `agrees` is True where every variable is within those
        errors. The attribute `inputs` says, a line each, which inputs differ.

    Raises:
        BadInputError: A cube cannot be read, or the two share no cell or no variable.
    """
    from store.dataset import MOST_LOADED_BYTES, in_memory
    from sweep.analysis.differences.cube import Difference
    from sweep.analysis.differences.inputs import changed_inputs
    from sweep.analysis.differences.pairing import Pairing

    try:
        pairing = Pairing.of(_readable(old), _readable(new))
        pairing.require_shared_cells()
        difference = Difference(pairing)
        if 8 * pairing.size * len(difference.variables) > MOST_LOADED_BYTES:
            cure = "select a part of each in xarray, or use `sweep diff`, which reads in pieces"
            raise BadInputError(f"the difference would take over 1 GB; {cure}")
        values, agrees = difference.whole()
        attributes = {"inputs": "\n".join(changed_inputs(pairing))}
    except StoreError as error:
        raise BadInputError(str(error)) from None
    variables, coordinates = tuple(difference.variables.values()), tuple(difference.coordinates)
    dataset = in_memory(Contents(difference.axes, attributes, variables, coordinates), values)
    return dataset.assign(agrees=([axis.name for axis in difference.axes], agrees))


def rank(
    cube: "str | os.PathLike[str] | xarray.Dataset",
    var: str | None = None,
    *,
    sum: str | None = None,
    by: str | Sequence[str] | None = None,
) -> "xarray.Dataset":
    """Return each parameter's share of a variable's variance (Sobol indices), largest first.

    Args:
        cube: A grid or a Saltelli design, by its folder or URL or as a dataset. Beside the samples
            of a design, select any other dimension first, or name it in `sum`.
        var: The variable whose variance is shared out. The default is "basis", or "value" with
            `sum` or `by`.
        sum: A dimension to add money up over, such as "trade".
        by: A label of the trades such as "name", or a list of labels, by which they are added up.

    Returns:
        A dataset of the `first` order and `total` shares along `parameter`. A design's shares come
        with the bounds `first_low`, `first_high`, `total_low` and `total_high`.

    Raises:
        BadInputError: The cube cannot be read or ranked, or an argument is bad.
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
