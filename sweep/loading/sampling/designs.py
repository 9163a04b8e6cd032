"""The samples of a scenario: drawn from ranges, or read from a table."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import parameter
from store.schema import Axis
from sweep.loading.parsing import parameter_entries
from sweep.loading.sampling import distributions, history
from sweep.loading.sampling.table import Samples, read_table
from sweep.loading.stages import Document, Parameters, Sampling
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import suggestion
from sweep.reading import values
from sweep.reading.tables.sheets import Source
from sweep.scenario.addresses import is_stress
from sweep.scenario.dimensions import SAMPLE, TODAY, labelled_today, parameter_along

DESIGNS = ("sobol", "latin", "saltelli")
MOST_SAMPLES = 10_000_000
_KEYS_OF_DRAWS = ("design", "count", "seed", "ranges")
_KEYS = (*_KEYS_OF_DRAWS, "table", *history.KEYS)


def with_samples(
    parameters: Parameters,
    document: Document,
    overridden: Collection[str],
    today: Mapping[str, float],
    problems: Problems,
) -> tuple[Parameters, Sampling]:
    """Return the parameters with the samples of [samples], and how those were made.

    An override fixes a sampled parameter, as it does a swept one. The samples of a history need
    the market, so they only get their design here. With the table [today], whose marks are `today`,
    any other samples gain one for today.
    """
    table = document.table("samples", problems)
    if "history" in table:
        return parameters, Sampling(history.design_of(table, document, problems))
    _check_keys(table, problems)
    if "table" in table:
        design: dict[str, Any] = {"design": "table"}
        samples = _from_table(table["table"], document, problems)
    else:
        design = _design_of_draws(table, overridden, problems)
        samples = Samples(labels=(), columns=_draw(design) if design else {}, remarks={})

    columns = {name: column for name, column in samples.columns.items() if name not in overridden}
    if not columns:
        return parameters, Sampling({}, samples.remarks)
    for name in columns:
        if name in parameters.given:
            problems.add(name, "it is sampled, and also fixed, swept or set by a case; remove one")
    count = len(next(iter(columns.values())))
    labels: Sequence[Any] = samples.labels or range(count)
    if "today" in document.tables and labelled_today(samples.labels) is None:
        labels = (TODAY, *map(str, labels))
        columns = _with_sample_of_today(columns, today, problems)
    axis = Axis(SAMPLE, labels, "1", SAMPLE)
    coordinates = [parameter_along(name, (SAMPLE,), column) for name, column in columns.items()]
    parameters = parameters.with_dimension(axis).with_coordinates(*coordinates)
    return parameters, Sampling(design, samples.remarks)


def _with_sample_of_today(
    columns: Mapping[str, Floats], today: Mapping[str, float], problems: Problems
) -> dict[str, Floats]:
    """Return the sampled values with today's before them. One with no mark has its default."""
    marks = {name: today.get(name, parameter(name).default) for name in columns}
    for name in columns:
        if name not in today and not is_stress(name):
            problems.notes.append(
                f"[today] lacks {name}, so the sample today has its default of {marks[name]:g}"
            )
    return {name: np.append(marks[name], column) for name, column in columns.items()}


def _check_keys(table: Mapping[str, Any], problems: Problems) -> None:
    for key in table:
        if key == "horizon":
            problems.add("[samples] horizon", "it is that of past changes; add history = 250")
        elif key not in _KEYS:
            problems.add(f"[samples] {key}", f"unknown key; {suggestion(str(key), _KEYS)}")
        elif key in _KEYS_OF_DRAWS and "table" in table:
            problems.add(f"[samples] {key}", "a table takes its place; remove one of the two")


def _from_table(entry: Any, document: Document, problems: Problems) -> Samples:
    with problems.at("[samples] table"):
        source = Source.of(entry, document.folder, f"{problems.source}: [samples] table", ["label"])
        return read_table(source, problems)
    return Samples(labels=(), columns={}, remarks={})


def _design_of_draws(
    table: Mapping[str, Any], overridden: Collection[str], problems: Problems
) -> dict[str, Any]:
    """Return the checked design, or an empty one if it is refused or has nothing left to draw."""
    earlier_problems = len(problems.found)
    if not isinstance(table.get("ranges"), Mapping) or not table["ranges"]:
        cure = 'add [samples.ranges] with gamma_z = [-0.6, 0.0], or table = "moves.csv"'
        problems.add("[samples]", f"it has no ranges; {cure}")
        return {}
    ranges = _ranges(table["ranges"], overridden, problems)
    with problems.at("[samples] design"):
        kind = values.keyword(table.get("design", "sobol"), DESIGNS)
    with problems.at("[samples] seed"):
        seed = values.whole(table.get("seed", 0), 0, 2**63 - 1)
    with problems.at("[samples] count"):
        if "count" not in table:
            raise RefusalError("it is missing; add count = 1024")
        count = values.whole(table["count"], 2, MOST_SAMPLES)
    if len(problems.found) > earlier_problems or not ranges:
        return {}
    _check_count(kind, count, len(ranges), problems)
    if len(problems.found) > earlier_problems:
        return {}
    return {"design": kind, "count": count, "seed": seed, "ranges": ranges}


def _ranges(
    table: Mapping[str, Any], overridden: Collection[str], problems: Problems
) -> dict[str, distributions.Distribution]:
    """Return the distribution of each parameter of [samples.ranges] that is not overridden."""
    ranges = {}
    for key, name, written in parameter_entries("[samples.ranges]", table, problems):
        if name in overridden:
            continue
        with problems.at(f"[samples.ranges] {key}"):
            ranges[name] = distributions.read(parameter(name), written)
            for doubt in distributions.doubts(parameter(name), ranges[name]):
                problems.notes.append(f"[samples.ranges] {key}: {doubt}")
    return ranges


def _check_count(kind: str, count: int, parameter_count: int, problems: Problems) -> None:
    """Report a number of samples that does not suit a Sobol' sequence, or is too large."""
    is_power_of_two = count.bit_count() == 1
    if kind != "latin" and not is_power_of_two:
        advice = f"a Sobol' sequence is even only in powers of 2; use {2 ** count.bit_length():,}"
        if kind == "saltelli":
            problems.add("[samples] count", advice)
        problems.notes.append(f"[samples] count: {advice}")
    # Saltelli's design has two base matrices, and a mix of them for each parameter.
    total = count * (parameter_count + 2)
    if kind == "saltelli" and total > MOST_SAMPLES:
        problems.add(
            "[samples] count", f"{total:,} samples are past the limit of {MOST_SAMPLES:,}; lower it"
        )


def _draw(design: Mapping[str, Any]) -> dict[str, Floats]:
    ranges = design["ranges"]
    points = _unit_points(design["design"], design["count"], len(ranges), design["seed"])
    return {
        name: distributions.quantiles(ranges[name], levels)
        for name, levels in zip(ranges, points.T, strict=True)
    }


def _unit_points(kind: str, count: int, size: int, seed: int) -> Floats:
    """Return points in the unit cube [sample, parameter].

    Saltelli's come in runs of size + 2: a point A, then A with each coordinate in turn taken from
    a point B, then B. Neighbours then differ in one parameter, and share their other solves.
    """
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if kind == "latin":
        return np.asarray(qmc.LatinHypercube(size, rng=random).random(count))
    sobol = qmc.Sobol(size * (2 if kind == "saltelli" else 1), rng=random)
    # A first draw that is no power of 2 would warn, and threads cannot safely silence a warning.
    points = np.vstack([sobol.random(1), sobol.random(count - 1)])
    if kind == "sobol":
        return np.asarray(points)
    from_b = np.vstack([np.zeros(size), np.eye(size), np.ones(size)]) > 0
    runs: Floats = np.where(from_b, points[:, None, size:], points[:, None, :size])
    return runs.reshape(-1, size)
