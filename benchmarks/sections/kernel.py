"""The march's useful arithmetic, beside the most that this core can do."""

import re
from typing import Any
from unittest import mock

import numpy as np
from numba import njit

from benchmarks.measure import SCENARIOS, Report, timed
from engine.rbf.kernels import layout, passes, rk4
from engine.rbf.kernels.lanes import LANES, fma, splat, total
from engine.rbf.stencils import WIDTH
from sweep.loading.loader import load


def _multiply_add(count: int, x: float) -> float:
    """Eight independent chains, enough to hide the latency of a multiply-add."""
    a, b, c, d = splat(x), splat(x + 1), splat(x + 2), splat(x + 3)
    e, f, g, h = splat(x + 4), splat(x + 5), splat(x + 6), splat(x + 7)
    k = splat(x)
    for _ in range(count):
        a, b, c, d = fma(a, k, k), fma(b, k, k), fma(c, k, k), fma(d, k, k)
        e, f, g, h = fma(e, k, k), fma(f, k, k), fma(g, k, k), fma(h, k, k)
    return float(total(fma(fma(a, b, c), fma(d, e, f), fma(g, h, k))))


def _useful_flops(batch: layout.Batch) -> float:
    """Stencil and RK4 arithmetic on real nodes only: no padding, no zero weights."""
    sizes = batch.sizes[:, :3]
    widths = np.minimum(sizes, WIDTH) * (sizes > 1)
    multiply_adds = widths @ [2, 3, 2] + 6
    steps = batch.mesh[..., layout.STEPS].sum(axis=1)
    return float(np.sum(2 * 4 * steps * sizes.prod(axis=1) * multiply_adds))


def throughput(report: Report) -> None:
    scenario = load(SCENARIOS / "coupled.toml")
    box, march = (slice(None), slice(0, 20, 4), slice(0, 20, 4)), rk4.march
    scenario.price((slice(0, 1),) * 3)
    flops, seconds, batches = [], [], []

    def counted(batch: layout.Batch, *more: Any) -> None:
        batches.append(batch)
        flops.append(_useful_flops(batch))
        seconds.append(timed(lambda: march(batch, *more)))

    with mock.patch.object(rk4, "march", counted):
        scenario.price(box)
    chains = njit(_multiply_add)
    count = 20_000_000
    peak = 2 * 8 * LANES * count / min(timed(lambda: chains(count, 0.5)) for _ in range(4)) / 1e9
    useful = sum(flops) / sum(seconds) / 1e9
    figure = f"{useful:.0f} GFLOP/s, {useful / peak:.0%} of a measured peak of {peak:.0f}"
    report.note("the kernel's useful arithmetic on `coupled.toml`", figure)

    # Code from the cache cannot be inspected, so one pass is compiled afresh.
    hot: Any = passes.along_planes
    njit(lambda *arguments: hot(*arguments))(
        layout.Shape(2, 2, 2, LANES), layout.scratch_for(batches[0]), 0
    )
    assembly = next(iter(hot.inspect_asm().values()))
    found = sorted(set(re.findall(r"vfmadd\d+pd.*%([xyz]mm)|(mulpd|fmla)", assembly)))
    names = ", ".join(f"vfmadd on {wide}" if wide else other for wide, other in found)
    report.check("vector instructions in the hot loop", names or "none", "some", bool(found))
