"""The samples of a scenario: drawn from ranges, or read from a table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.parameters import parameter
from store.schema import Axis
from sweep.loading.draft import Draft
from sweep.loading.sampling import distributions, history
from sweep.loading.sampling.table import read_table
from sweep.messages.problems import RefusalError
from sweep.messages.words import suggestion
from sweep.reading import values
from sweep.reading.tables.sheets import Source
from sweep.scenario.dimensions import SAMPLE, parameter_along

DESIGNS = ("sobol", "latin", "saltelli")
MOST_SAMPLES = 10_000_000
_DRAWN, _KEYS = (
    ("design", "count", "seed", "ranges"),
    ("design", "count", "seed", "ranges", "table", *history.KEYS),
)


def read_samples(draft: Draft, folder: Path) -> dict[str, Any]:
    """Add the samples to the draft, and return their design."""
    table, problems = draft.table("samples"), draft.problems
    if "history" in table:
        return history.design_of(draft, table)
    for key in table:
        if key == "horizon":
            problems.add("[samples] horizon", "it is that of past changes; add history = 250")
        elif key not in _KEYS:
            problems.add(f"[samples] {key}", f"unknown key; {suggestion(str(key), _KEYS)}")
        elif key in _DRAWN and "table" in table:
            problems.add(f"[samples] {key}", "a table takes its place; remove one of the two")
    design: dict[str, Any] = {}
    columns: dict[str, Floats] = {}
    labels: Sequence[str] = ()
    if "table" in table:
        with problems.at("[samples] table"):
            source = Source.of(
                table["table"], folder, f"{problems.source}: [samples] table", ["label"]
            )
            labels, columns, draft.remarks = read_table(source, problems.notes)
            design = {"design": "table"}
    else:
        design, columns = _drawn(draft, table)
    count = len(next(iter(columns.values()), ()))
    # An override fixes a sampled parameter, as it does a swept one.
    columns = {name: own for name, own in columns.items() if name not in draft.overridden}
    given = draft.given()
    for name in columns.keys() & given.keys():
        problems.add(name, "it is sampled, and also fixed, swept or set by a case; remove one")
    if columns:
        draft.dimensions[SAMPLE] = Axis(SAMPLE, labels or range(count), "1", SAMPLE)
        draft.coordinates += [parameter_along(k, (SAMPLE,), own) for k, own in columns.items()]
    return design if columns else {}


def _drawn(draft: Draft, table: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Floats]]:
    problems, before = draft.problems, len(draft.problems.found)
    given, ranges = table.get("ranges"), {}
    if not isinstance(given, Mapping) or not given:
        cure = 'add [samples.ranges] with gamma_z = [-0.6, 0.0], or table = "moves.csv"'
        problems.add("[samples]", f"it has no ranges; {cure}")
        return {}, {}
    for key, name, own in draft.named("[samples.ranges]", given):
        with problems.at(f"[samples.ranges] {key}"):
            if name not in draft.overridden:
                ranges[name] = distributions.read(parameter(name), own)
                doubts = distributions.doubts(parameter(name), ranges[name])
                problems.notes += (f"[samples.ranges] {key}: {doubt}" for doubt in doubts)
    with problems.at("[samples] design"):
        kind = values.keyword(table.get("design", "sobol"), DESIGNS)
    with problems.at("[samples] seed"):
        seed = values.whole(table.get("seed", 0), 0, 2**63 - 1)
    with problems.at("[samples] count"):
        if "count" not in table:
            raise RefusalError("it is missing; add count = 1024")
        count = values.whole(table["count"], 2, MOST_SAMPLES)
    if len(problems.found) > before or not ranges:
        return {}, {}
    if kind != "latin" and count & (count - 1):
        advice = f"a Sobol' sequence is even only in powers of 2; use {2 ** count.bit_length():,}"
        if kind == "saltelli":
            problems.add("[samples] count", advice)
        problems.notes.append(f"[samples] count: {advice}")
    if kind == "saltelli" and (total := count * (len(ranges) + 2)) > MOST_SAMPLES:
        problems.add(
            "[samples] count", f"{total:,} samples are past the limit of {MOST_SAMPLES:,}; lower it"
        )
    if len(problems.found) > before:
        return {}, {}
    units = _unit_points(kind, count, len(ranges), seed)
    columns = {
        name: distributions.quantiles(distribution, own)
        for (name, distribution), own in zip(ranges.items(), units.T, strict=True)
    }
    return {"design": kind, "count": count, "seed": seed, "ranges": ranges}, columns


def _unit_points(kind: str, count: int, size: int, seed: int) -> Floats:
    """Points in the unit cube [sample, parameter].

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
