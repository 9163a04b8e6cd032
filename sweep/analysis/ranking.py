"""Which parameters matter: each one's share of a variable's variance, alone and in all."""

import json
import math
from dataclasses import dataclass

import numpy as np

from engine.model.arrays import Bools, Floats
from engine.model.parameters import declared
from store.schema import STATUS, Status, Variable
from store.source import Readable
from sweep.analysis import reading
from sweep.analysis.parts import Part
from sweep.analysis.selection import MOST_READ, Selection, usual_names
from sweep.analysis.today import place_of_today
from sweep.errors import BadInputError
from sweep.messages.words import counted, listed
from sweep.scenario.dimensions import CASE, SAMPLE
from sweep.scenario.validity import culprits

CONFIDENCE, _RESAMPLES = 0.95, 300
_SALTELLI = 'run the same ranges with design = "saltelli" in [samples], or sweep them as [axes]'


@dataclass(frozen=True)
class Ranking:
    variable: Variable
    #: By parameter, the largest first: first and total, and from samples their _low and _high.
    shares: dict[str, dict[str, float]]
    mean: float
    deviation: float
    warnings: list[str]


def usual_name(cube: Readable, is_summed: bool) -> str:
    """What is ranked if no variable is named."""
    if "basis" in cube.variables and not (is_summed and "value" in cube.variables):
        return "basis"
    return usual_names(cube, ["par_spread"], is_summed)[0]


def saltelli_shares(values: Floats, count: int) -> dict[str, Floats]:
    """Return the first-order and total Sobol indices, with bootstrap intervals.

    `values` are those of a Saltelli design of base `count`, in the order of its samples.
    """
    from scipy.stats import sobol_indices

    runs = (values - values.mean()).reshape(count, -1)
    if runs.shape[1] == 3:  # one parameter has it all, and scipy takes no fewer than two
        return {a + b: np.ones(1) for a in ("first", "total") for b in ("", "_low", "_high")}

    def shares(rows: Floats) -> Floats:
        matrices = {"f_A": rows[None, :, 0], "f_B": rows[None, :, -1], "f_AB": rows.T[1:-1, None]}
        indices = sobol_indices(
            func={name: array.copy() for name, array in matrices.items()}, n=count
        )
        return np.array([np.ravel(indices.first_order), np.ravel(indices.total_order)])

    # Scipy's own intervals need a jackknife, whose cost grows as the square of the count.
    random = np.random.default_rng(0)
    resampled = [shares(runs[random.integers(0, count, count)]) for _ in range(_RESAMPLES)]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    indices: dict[str, Floats] = {}
    for k, name in enumerate(("first", "total")):
        indices |= {name: shares(runs)[k], f"{name}_low": low[k], f"{name}_high": high[k]}
    return indices


class _Survey:
    """One pass over the cells: their moments and errors, and where any have no value."""

    def __init__(self, selection: Selection) -> None:
        """Read the selection once, for its variance, its sums along each axis and its gaps."""
        self.counts, self.lacking = np.zeros(len(Status), int), 0
        self.sums = [np.zeros(length) for length in selection.shape]
        self.centre: float | None = None
        self.squares = 0.0
        self._spans: tuple[dict[str, tuple[float, float]], ...] = ({}, {})
        #: Whether each case has cells with no value.
        self._cases: dict[str, bool] = {}
        for piece in selection.in_pieces(MOST_READ):
            part = piece.read()
            (self.variable,), (values,) = part.variables, part.values
            self.notes = part.notes
            self.counts += np.bincount(part.status.ravel(), minlength=len(Status))
            self._locate(part, ~np.isfinite(values))
            if self.centre is None:  # moments about a nearby point keep their digits
                self.centre = float(np.nan_to_num(values).mean())
            values = values - self.centre
            self.squares += float(np.sum(values**2))
            for d in selection.free:
                at = np.searchsorted(selection.positions[d], piece.positions[d])
                self.sums[d][at] += values.sum(axis=tuple(k for k in range(values.ndim) if k != d))
        self.size = int(self.counts.sum())
        self.offset = float(self.sums[selection.free[0]].sum() / self.size)
        self.variance = max(self.squares / self.size - self.offset**2, 0.0)

    def _locate(self, part: Part, lacks: Bools) -> None:
        """Note which cases lack values, and each parameter's range in such cells and in all."""
        self.lacking += int(lacks.sum())
        for d, axis in enumerate(part.axes):
            for k, label in enumerate(map(str, axis.values) if axis.name == CASE else ()):
                self._cases[label] = self._cases.get(label, False) or bool(lacks.take(k, d).any())
        along = [
            *(axis.as_coordinate() for axis in part.axes if declared(axis.name)),
            *part.coordinates,
        ]
        for coordinate in (coordinate for coordinate in along if declared(coordinate.name)):
            everywhere = part.along(coordinate)
            where_lacking = (
                np.broadcast_to(everywhere, lacks.shape)[lacks] if lacks.any() else everywhere[:0]
            )
            for spans, values in zip(self._spans, (where_lacking, everywhere), strict=True):
                low, high = spans.get(coordinate.name, (np.inf, -np.inf))
                spans[coordinate.name] = values.min(initial=low), values.max(initial=high)

    def require_values(self, name: str, is_sampled: bool) -> None:
        """Refuse to rank if any cell has no value, and say where those cells lie."""
        if not self.lacking:
            return
        cells = f"{self.lacking:,} of {counted(self.size, 'cell')} have no value"
        if self.counts[Status.PENDING] or self.counts[Status.FAILED]:
            raise BadInputError(f"{name}: {cells} yet; finish them with `sweep run`")
        where = culprits(*self._spans)
        if not all(self._cases.values()):
            where = f"case = {listed(label for label, lacks in self._cases.items() if lacks)}"
        cause = "They are invalid" if self.counts[Status.INVALID] else "The variable is NaN"
        if where:
            cause += f" with {where}"
        cure = "narrow the ranges"
        if not is_sampled:
            cure += ", or leave values out with --sel"
        raise BadInputError(
            f"{name}: {cells}, and leaving them out would bias the shares. {cause}; {cure}"
        )


def _grid_shares(selection: Selection, survey: _Survey) -> dict[str, Floats]:
    """Return the exact first-order and total shares of each axis of a full grid.

    They are the variance of the means along the axis, and the mean of the variances along it.
    """
    first, total = [], []
    whole = selection.read() if survey.size <= MOST_READ else None
    for d in selection.free:
        first.append(np.var(survey.sums[d] * len(survey.sums[d]) / survey.size))
        parts = (
            [whole] if whole else (piece.read() for piece in selection.in_pieces(MOST_READ, [d]))
        )
        within = sum(np.var(part.values[0], axis=d).sum() for part in parts)
        total.append(within * selection.shape[d] / survey.size)
    return {"first": np.array(first) / survey.variance, "total": np.array(total) / survey.variance}


def _sampled(selection: Selection) -> tuple[list[str], int] | None:
    """Return the parameters and base count of a Saltelli design, or None for a grid.

    Any other samples are refused.
    """
    cube = selection.cube
    free = [selection.cube.axes[d].name for d in selection.free]
    if not free:
        raise BadInputError(f"{cube.name}: nothing varies here; rank a cube with axes or samples")
    if SAMPLE not in free:
        return None
    design = json.loads(cube.attributes.get("samples", "{}"))
    if design.get("design") != "saltelli":
        raise BadInputError(f"{cube.name}: shares cannot be told from these samples; {_SALTELLI}")
    if other_axes := [name for name in free if name != SAMPLE]:
        cure = " ".join(
            f"--sum {name}" if name == "trade" else f"--sel {name}=VALUE" for name in other_axes
        )
        raise BadInputError(
            f"{cube.name}: {listed(other_axes)} must be down to one value; add {cure}"
        )
    axis = cube.axes[selection.free[0]]
    size = design["count"] * (len(design["ranges"]) + 2)
    labels = [axis.values[place] for place in selection.positions[selection.free[0]]]
    if len(labels) != size or not np.array_equal(np.array(labels, int), np.arange(size)):
        raise BadInputError(f"{cube.name}: the design needs all of its samples, in their order")
    return list(design["ranges"]), design["count"]


def _without_sample_of_today(selection: Selection) -> Selection:
    """Return the selection without the sample today, which is no part of a design."""
    for dimension in selection.free:
        axis = selection.cube.axes[dimension]
        if axis.name == SAMPLE and (today := place_of_today(selection.cube, axis)) is not None:
            positions = selection.positions[dimension]
            return selection.keeping(dimension, positions[positions != today])
    return selection


def _typical_error(selection: Selection) -> float:
    """Return the mean error of the variable over a few thousand cells of the selection."""
    if "error_bp" not in selection.cube.variables:
        return 0.0
    per_axis = max(round(4000 ** (1 / len(selection.free))), 2)
    positions = [
        places if d in selection.summed else places[:: -(-len(places) // per_axis)]
        for d, places in enumerate(selection.positions)
    ]
    errors = reading.errors(selection.cube, positions, selection.names[0])
    return float(np.nanmean(errors.sum(axis=selection.summed))) * (2 if selection.minus else 1)


def rank(selection: Selection) -> Ranking:
    """Return each parameter's share of the variable's variance, largest first, with warnings."""
    name = selection.cube.name
    if selection.names[0] == STATUS.name:
        raise BadInputError(f"{name}: --var status: it is no quantity; choose a price")
    selection = _without_sample_of_today(selection)
    sampled = _sampled(selection)
    survey = _Survey(selection)
    survey.require_values(name, bool(sampled))
    names = sampled[0] if sampled else [selection.cube.axes[d].name for d in selection.free]
    mean = (survey.centre or 0.0) + survey.offset
    deviation = math.sqrt(survey.variance)
    if deviation <= 1e-13 * abs(mean):
        indices: dict[str, Floats] = {"first": np.zeros(len(names)), "total": np.zeros(len(names))}
    elif sampled:
        indices = saltelli_shares(selection.read(10 * MOST_READ).values[0].ravel(), sampled[1])
    else:
        indices = _grid_shares(selection, survey)
    warnings = list(survey.notes)
    if deviation <= max(error := _typical_error(selection), 1e-13 * abs(mean)):
        warnings.append(
            f"{survey.variable.name} varies by {deviation:.2g}, within the cells' error of "
            f"{error:.2g}, so the shares mean nothing; widen the ranges, or lower the tolerance"
        )
    if imprecise := int(survey.counts[Status.IMPRECISE]):
        warnings.append(f"the shares include {counted(imprecise, 'imprecise cell')}")
    order = np.argsort(-indices["total"], kind="stable")
    shares = {
        names[k]: {key: float(by_parameter[k]) for key, by_parameter in indices.items()}
        for k in order
    }
    return Ranking(survey.variable, shares, mean, deviation, warnings)
