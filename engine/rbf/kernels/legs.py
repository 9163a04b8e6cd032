"""The reduction: for every cell, multiply three families' curves and weight them into legs."""

from engine.compiler import kernel
from engine.model.arrays import Floats, Ints
from engine.rbf.kernels.lanes import LANES, fma, load, mul, splat, total

#: The order of the weights in a row of contracts.
COUPONS, ACCRUAL, PROTECTION, PRINCIPAL = range(4)


@kernel
def combine(
    contracts: Floats,
    panels: Ints,
    a: Floats,
    b: Floats,
    c: Floats,
    index: Ints,
    nodes: int,
    panel_count: int,
    out: Floats,
) -> None:
    """Fill `out` [figure, cell] from the rows `index` [table, cell].

    The figures are protection, premium, bond, the error of the curves, and what they inherit.
    """
    for cell in range(index.shape[1]):
        contract, i, j, k = index[0, cell], index[1, cell], index[2, cell], index[3, cell]
        protection = premium = bond = splat(0.0)
        for node in range(0, nodes, LANES):
            weights = contract * contracts.shape[1] + node
            for curve in range(4):  # survival, default, loss, recovered
                at = curve * nodes + node
                value = mul(load(a, i * a.shape[1] + at), load(b, j * b.shape[1] + at))
                value = mul(value, load(c, k * c.shape[1] + at))
                if curve == 0:
                    premium = fma(load(contracts, weights + COUPONS * nodes), value, premium)
                    bond = fma(load(contracts, weights + PRINCIPAL * nodes), value, bond)
                elif curve == 1:
                    premium = fma(load(contracts, weights + ACCRUAL * nodes), value, premium)
                elif curve == 2:
                    weight = load(contracts, weights + PROTECTION * nodes)
                    protection = fma(weight, value, protection)
                else:
                    bond = fma(load(contracts, weights + PROTECTION * nodes), value, bond)
        at = 4 * nodes + panels[contract]
        out[0, cell], out[1, cell], out[2, cell] = total(protection), total(premium), total(bond)
        out[3, cell], at = a[i, at] + b[j, at] + c[k, at], at + panel_count
        out[4, cell] = a[i, at] + b[j, at] + c[k, at]


@kernel
def share_out(first: Ints, weights: Floats, amounts: Floats, out: Floats) -> None:
    """Add each of `amounts` [row, time] to the nodes of `out` from `first`, by its `weights`."""
    for row in range(len(amounts)):
        for time in range(len(first)):
            amount, start = amounts[row, time], first[time]
            for node in range(LANES):  # a panel has as many
                out[row, start + node] += weights[time, node] * amount


@kernel
def interpolate(positions: Floats, to_powers: Floats, weights: Floats) -> None:
    """Fill `weights` [time, node] with those of a panel's polynomial, at positions from -1 to 1."""
    for time in range(len(positions)):
        power = 1.0
        for node in range(LANES):
            weights[time, node] = 0.0
        for degree in range(LANES):
            for node in range(LANES):
                weights[time, node] += power * to_powers[degree, node]
            power *= positions[time]
