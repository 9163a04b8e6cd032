"""The grids of the four-dimensional solver: one sized from the parameters, and the paper's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.model.arrays import Floats, decayed_time
from engine.rbf import stencils
from engine.rbf.blocks import Blocks
from engine.rbf.factors import Line, reach
from engine.rbf.operator import hazard_path, place
from engine.rbf.timeline import Timeline

#: Payoffs are linear in z, which three-point stencils on a few nodes get right.
_FX_NODES, _FX_TOP = 4, 2.5
#: The published settings.
PAPER_DOMAIN = {"R": (0.0, 1.0), "rf": (0.0, 1.0), "y": (-6.0, 0.0), "z": (0.0, 4.0)}
PAPER_NODES, PAPER_STEP = 10, 0.0625


@dataclass(frozen=True)
class Axis:
    #: R, rf, z / z0, or the hazard over its central value.
    value: Floats
    generator: Floats
    #: The volatility times the first derivative.
    noise: Floats
    #: The interpolation weights of today's state.
    today: Floats


@dataclass(frozen=True)
class Space:
    axes: dict[str, Axis]
    #: z times the derivative in z.
    stretch: Floats
    #: The rate's axis after default.
    rate_after: Axis
    #: Interpolation [node before, node after] across the jumps of the rate and of FX.
    rate_jump: Floats
    fx_jump: Floats
    #: The hazard on the nodes of y at a time.
    hazard: Callable[[float], Floats]
    longest_step: float
    #: Whether `longest_step` holds even where it is unstable.
    fixed_step: bool = False


def _point(value: float) -> Axis:
    return Axis(np.array([value]), np.zeros((1, 1)), np.zeros((1, 1)), np.ones(1))


def _from_line(line: Line, today: Floats) -> Axis:
    generator, noise = (stencils.dense(line.band[0, :, k]) for k in (0, 1))
    return Axis(line.value[0], generator, noise, today[0])


def _three_point(nodes: Floats, shape: float, constant: bool = True) -> tuple[Floats, Floats]:
    """Second-order derivatives. At both ends the second one vanishes, as the paper has it."""
    step = nodes[1] - nodes[0]
    weights = stencils.weights(3, shape=shape, constant=constant)
    band = weights[[0, *[1] * (len(nodes) - 2), 2]]
    first, second = stencils.dense(band[:, 0]) / step, stencils.dense(band[:, 1]) / step**2
    second[[0, -1]] = 0
    return first, second


def _interpolate(nodes: Floats, points: Floats, width: int) -> Floats:
    position = (points - nodes[0]) / (nodes[1] - nodes[0])
    return np.asarray(stencils.interpolation(position[None], np.array([len(nodes)]), width)[0])


def adapted_space(
    cell: dict[str, float], blocks: Blocks, sizes: dict[str, int], longest_step: float
) -> Space:
    """Return a space with the grids of the reduced solver, and a grid of z beside them.

    The quanto drift places those grids but is taken out of their generators: here it arises
    from the cross terms with z. `sizes` has each factor's count of nodes, and `longest_step` caps
    the time step, in years.
    """
    timeline = Timeline(cell["maturity"], cell["maturity"])
    jump = float(blocks.jump[0])

    def unpushed(line: Line, name: str) -> Line:
        push = blocks.factors[name].push * line.sigma
        return replace(line, drift=line.drift - push * ~line.grid.on_wall)

    axes = {}
    rate_after = _point(cell["rf0"] * jump)
    rate_jump = np.ones((1, 1))
    for name, size in sizes.items():
        if size == 1 and name != "y":
            axes[name] = _point(float(blocks.factors[name].start[0]))
            continue
        placed = place(blocks, name, np.array([max(size, 4)]), timeline)
        axes[name] = _from_line(unpushed(placed.line, name), placed.today)
        if name == "rf":
            line, weights = placed.after or (placed.line, np.eye(size)[None])
            rate_after = _from_line(unpushed(line, name), placed.today)
            rate_jump = weights[0]

    z = np.linspace(0, _FX_TOP, _FX_NODES)
    first, second = _three_point(z, stencils.FLAT)
    first[-1, -3:] = np.array([0, -1, 1]) / z[1]  # what a vanishing second derivative implies
    stretch = z[:, None] * first
    sigma = cell["sigma_z"]
    generator = sigma**2 / 2 * z[:, None] ** 2 * second
    axes["z"] = Axis(z, generator, sigma * stretch, _interpolate(z, np.ones(1), 2)[0])

    path = hazard_path(blocks, timeline)
    cap = path.cap(blocks.factors["y"].sigma, reach(np.array([max(sizes["y"], 4)])))
    cap /= max(1 + cell["gamma_z"], 0.2)

    def hazard(time: float) -> Floats:
        mean = np.minimum(path.level + path.slope * decayed_time(path.kappa, time), 100)
        return np.asarray(np.minimum(np.exp(mean) * axes["y"].value, cap))

    fx_jump = _interpolate(z, z * (1 + cell["gamma_z"]), 2)
    return Space(axes, stretch, rate_after, rate_jump, fx_jump, hazard, longest_step)


def paper_shape(step: float) -> float:
    """Epsilon times the node spacing, for the published epsilon = 2 h."""
    return 2 * step**2


def paper_space(
    cell: dict[str, float],
    jump: float,
    sizes: dict[str, int] | None = None,
    shape: Callable[[float], float] = paper_shape,
    constant: bool = False,
) -> Space:
    """Return the paper's space: uniform nodes, and three-point stencils of plain Gaussians.

    The last three arguments are there to study where its error comes from.
    """
    sizes = dict.fromkeys(PAPER_DOMAIN, PAPER_NODES) | (sizes or {})
    nodes = {name: np.linspace(*PAPER_DOMAIN[name], size) for name, size in sizes.items()}

    def derivatives(x: Floats) -> tuple[Floats, Floats]:
        return _three_point(x, shape(float(x[1] - x[0])), constant)

    def axis(name: str, x: Floats, variance: Floats) -> Axis:
        first, second = derivatives(x)
        volatility = cell[f"sigma_{name}"] * np.sqrt(variance)[:, None]
        drift = cell.get(f"kappa_{name}", 0.0) * (cell.get(f"theta_{name}", 0.0) - x[:, None])
        today = _interpolate(x, np.array([cell[f"{name}0"]]), 4)[0]
        return Axis(x, volatility**2 / 2 * second + drift * first, volatility * first, today)

    recovery, rate, y, z = (nodes[name] for name in ("R", "rf", "y", "z"))
    axes = {
        "y": replace(axis("y", y, np.ones_like(y)), value=np.exp(y)),
        "R": axis("R", recovery, recovery * (1 - recovery)),
        "rf": axis("rf", rate, rate),
        "z": replace(axis("z", z, z * z), value=z / cell["z0"]),
    }
    later = rate * max(jump, 1.0)
    return Space(
        axes,
        z[:, None] * derivatives(z)[0],
        axis("rf", later, later),
        _interpolate(later, rate * jump, 4),
        _interpolate(z, z * (1 + cell["gamma_z"]), 4),
        lambda time: axes["y"].value,
        PAPER_STEP,
        fixed_step=True,
    )
