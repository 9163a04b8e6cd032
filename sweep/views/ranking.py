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
    variable = ranking.variable
    yield (
        f"{with_unit(variable.name, variable.units)}: mean {figure(variable, ranking.mean)}, "
        f"standard deviation {figure(variable, ranking.deviation)}"
    )
    rows = [["share of variance"]]
    for name, own in ranking.shares.items():
        rows.append([name])
        for kind in _KINDS:
            rows[-1].append(f"{own[kind]:z.3f}")
            if f"{kind}_low" in own:
                rows[-1].append(f"{own[f'{kind}_low']:z.3f} to {own[f'{kind}_high']:z.3f}")
    interval = [f"{CONFIDENCE:.0%} interval"] * (len(rows[1]) > 3)
    rows[0] += ["first", *interval, "total", *interval]
    yield from aligned(rows, left=1)


def draw(ranking: Ranking, title: str, out: Path) -> None:
    from sweep.views.canvas import picture

    shares, places = list(ranking.shares.values()), np.arange(len(ranking.shares))
    with picture(out, title, (7.5, 2.0 + 0.32 * len(shares))) as canvas:
        axes = canvas.add_subplot()
        for k, (kind, label) in enumerate(_KINDS.items()):
            at: Any = places + 0.38 * (k - 0.5)
            axes.barh(at, [own[kind] for own in shares], 0.38, label=label, zorder=2)
            if f"{kind}_low" in shares[0]:
                lows, highs = ([own[f"{kind}_{end}"] for own in shares] for end in ("low", "high"))
                axes.hlines(at, lows, highs, color="black", linewidth=1, zorder=3)
        axes.set_yticks(places, map(plain, ranking.shares))
        axes.invert_yaxis()
        axes.set_xlabel(plain(f"share of the variance of the {ranking.variable.long_name}"))
        axes.grid(axis="x", alpha=0.25)
        canvas.legend(loc="outside lower center", ncols=2, frameon=False)
