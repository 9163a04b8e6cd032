"""A ranking as text and as a picture."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.analysis.parts import with_unit
from sweep.analysis.ranking import CONFIDENCE, Ranking
from sweep.messages.words import plain
from sweep.views.columns import aligned, figure

_KINDS = {"first": "first order: by itself", "total": "total: with its interactions"}


def text(ranking: Ranking) -> Iterator[str]:
    """Yield the variable's mean and deviation, then a table of each parameter's share."""
    variable = ranking.variable
    yield (
        f"{with_unit(variable.name, variable.units)}: mean {figure(variable, ranking.mean)}, "
        f"standard deviation {figure(variable, ranking.deviation)}"
    )
    rows = [["share of variance"]]
    for name, shares in ranking.shares.items():
        rows.append([name])
        for kind in _KINDS:
            rows[-1].append(f"{shares[kind]:z.3f}")
            if f"{kind}_low" in shares:
                rows[-1].append(f"{shares[f'{kind}_low']:z.3f} to {shares[f'{kind}_high']:z.3f}")
    interval = [f"{CONFIDENCE:.0%} interval"] if len(rows[1]) > 3 else []
    rows[0] += ["first", *interval, "total", *interval]
    yield from aligned(rows, left=1)


def draw(ranking: Ranking, title: str, out: Path) -> None:
    """Save a bar chart of each parameter's first-order and total share, with any intervals."""
    from sweep.views.canvas import picture

    shares = list(ranking.shares.values())
    places = np.arange(len(ranking.shares))
    with picture(out, title, (7.5, 2.0 + 0.32 * len(shares))) as canvas:
        axes = canvas.add_subplot()
        for k, (kind, label) in enumerate(_KINDS.items()):
            bar_places: Any = places + 0.38 * (k - 0.5)
            axes.barh(bar_places, [share[kind] for share in shares], 0.38, label=label, zorder=2)
            if f"{kind}_low" in shares[0]:
                lows, highs = (
                    [share[f"{kind}_{end}"] for share in shares] for end in ("low", "high")
                )
                axes.hlines(bar_places, lows, highs, color="black", linewidth=1, zorder=3)
        axes.set_yticks(places, map(plain, ranking.shares))
        axes.invert_yaxis()
        axes.set_xlabel(plain(f"share of the variance of the {ranking.variable.long_name}"))
        axes.grid(axis="x", alpha=0.25)
        canvas.legend(loc="outside lower center", ncols=2, frameon=False)
