"""The density of the log hazard among survivors, marched forward under a multiplier in time.

Each step diffuses by RK4, and applies the hazard exactly in its middle. Its *exposure* is the
integral of the multiplier, and its *loss* is the fall of the logarithm of survival. Either one
gives the other, so a wanted survival curve needs one march and no search.
"""

import math
from typing import NamedTuple

from engine.compiler import inner, kernel
from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.lanes import LANES, div, fma, load, mul, splat, spread, store, total
from engine.rbf.stencils import WIDTH

#: The rows of the working memory. The transposed operator follows them.
VALUES, STATE, STAGE, NEXT, SHARES, OPERATOR = range(6)
_MOST_TRIES = 60


class Lines(NamedTuple):
    """A grid and its generator for each row."""

    sizes: Ints
    today: Ints  # the node of today's state
    values: Floats  # [row, node]: what multiplies the hazard there
    bands: Floats  # [row, node, offset]
    longest: Floats  # the longest stable step


@inner
def _unpack(lines: Lines, row: int, memory: Floats) -> None:
    """Load one row's node values and operator into `memory`, with all mass at today's node."""
    size = lines.sizes[row]
    for line in range(OPERATOR + size):
        for node in range(0, size, LANES):
            store(memory, line * memory.shape[1] + node, splat(0.0))
    for node in range(size):
        memory[VALUES, node] = lines.values[row, node]
        start = max(min(node - WIDTH // 2, size - WIDTH), 0)
        for offset in range(min(size, WIDTH)):
            memory[OPERATOR + node, start + offset] = lines.bands[row, node, offset]
    memory[STATE, lines.today[row]] = 1.0


@inner
def _diffuse(size: int, memory: Floats, time: float) -> None:
    """Advance the density in `memory` by one RK4 step of drift and diffusion, with no default.

    For a linear equation, that step is the Taylor polynomial of degree 4, here in Horner's form.
    Even and odd terms are summed apart, so that their additions do not wait for each other.
    """
    pitch, source = memory.shape[1], STATE
    for order in range(4, 0, -1):
        target = STATE if order == 1 else (STAGE if order % 2 == 0 else NEXT)
        for node in range(0, size, LANES):
            even = odd = splat(0.0)
            at, last = max(node - WIDTH + 1, 0), min(node + LANES + WIDTH - 1, size) - 1
            while at < last:
                entry = (OPERATOR + at) * pitch + node
                even = fma(load(memory, entry), spread(memory, source * pitch + at), even)
                odd = fma(load(memory, entry + pitch), spread(memory, source * pitch + at + 1), odd)
                at += 2
            if at == last:
                entry = (OPERATOR + at) * pitch + node
                even = fma(load(memory, entry), spread(memory, source * pitch + at), even)
            change, state = fma(splat(1.0), even, odd), load(memory, STATE * pitch + node)
            store(memory, target * pitch + node, fma(splat(time / order), change, state))
        source = target


@inner
def _lost(size: int, memory: Floats, exposure: float) -> tuple[float, float]:
    """Return the probability of default under an `exposure`, and its derivative in that.

    A node loses the share 1 - exp(-exposure * its value), which is left in the line SHARES. That
    comes from a series at a sixteenth of the exposure, which is then doubled four times.
    """
    pitch, lost, slope = memory.shape[1], splat(0.0), splat(0.0)
    for node in range(0, size, LANES):
        values, state = load(memory, VALUES * pitch + node), load(memory, STATE * pitch + node)
        x, series = mul(splat(exposure / 16), values), splat(1 / 5040)
        for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0):
            series = fma(series, x, splat(term))
        share = div(mul(series, x), fma(series, x, splat(1.0)))  # 1 - exp(-x), however small
        for _ in range(4):
            share = mul(share, fma(splat(-1.0), share, splat(2.0)))
        store(memory, SHARES * pitch + node, share)
        lost = fma(share, state, lost)
        slope = fma(mul(values, state), fma(splat(-1.0), share, splat(1.0)), slope)
    return total(lost), total(slope)


@inner
def _exposure_for(size: int, memory: Floats, wanted: float, guess: float) -> float:
    """Return the exposure at which the probability of default is `wanted`, or NaN.

    It is found by Newton's method, which may change it by a factor of 4 at most in a step.
    """
    exposure = guess
    for _ in range(_MOST_TRIES):
        lost, slope = _lost(size, memory, exposure)
        if abs(wanted - lost) <= 4e-15 * wanted:
            return exposure
        step = (wanted - lost) / slope if slope > 0 else math.copysign(math.inf, wanted - lost)
        exposure = min(max(exposure + step, exposure / 4), exposure * 4)
    return math.nan


@kernel
def march(
    lines: Lines, steps: Floats, given: Floats, is_fit: bool, memory: Floats, found: Floats
) -> None:
    """March each row's density of survivors through time, by diffusion and default in turn.

    An exposure is the hazard's multiplier times the length of a step, and a loss is minus the log
    of that step's survival. With `is_fit`, losses are `given` and the exposures are written to
    `found`. Otherwise it is the other way round. Those and the lengths of the `steps` are [row,
    step]. A step of no length is skipped.
    """
    pitch = memory.shape[1]
    for row in range(len(steps)):
        size, waiting, per_loss = lines.sizes[row], 0.0, 1.0
        _unpack(lines, row, memory)
        for step in range(steps.shape[1]):
            found[row, step] = 0.0
            length = steps[row, step]
            if length == 0:
                continue
            time, waiting = waiting + length / 2, length / 2
            count = math.ceil(time / lines.longest[row])
            for _ in range(count if size > 1 else 0):
                _diffuse(size, memory, time / count)
            if is_fit:
                lost = -math.expm1(-given[row, step])
                found[row, step] = _exposure_for(size, memory, lost, per_loss * given[row, step])
                per_loss = found[row, step] / given[row, step]
            else:
                lost = _lost(size, memory, given[row, step])[0]
                found[row, step] = -math.log1p(-lost)
            if not math.isfinite(found[row, step]):
                for later in range(step, steps.shape[1]):
                    found[row, later] = math.nan
                break
            for node in range(0, size, LANES):
                left = fma(splat(-1.0), load(memory, SHARES * pitch + node), splat(1.0))
                state = mul(left, load(memory, STATE * pitch + node))
                store(memory, STATE * pitch + node, mul(state, splat(1 / (1 - lost))))
