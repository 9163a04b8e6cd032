"""The account of a market as text and as a picture."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.calibration.account import Account
from sweep.market.quantos import UNITS
from sweep.messages.words import number
from sweep.views.columns import aligned
from sweep.views.markets import readings


def _quote(row: dict[str, Any]) -> str:
    """Return a quote in words, with its unit and any quanto quote from which it came."""
    if row["quote_type"] == "upfront":
        return f"{100 * row['quote']:.6g} points"
    outright = f"{row['quote']:.6g} bp {row['quote_type']}"
    if kind := row.get("foreign_quote_type"):
        return f"{outright}, from a {kind} of {row['quanto']:.6g} {UNITS[kind]}".replace(
            " %", "%"
        ).rstrip()
    return outright


def text(account: Account) -> Iterator[str]:
    """Yield the lines that describe one market: its repriced quotes, implied jump and curves."""
    facts = account.facts
    codes = (f"{side} {facts[side]}" for side in ("domestic", "foreign") if facts[side])
    yield ", ".join([f"Trade date {facts['trade_date']}", f"{facts['roll']} roll", *codes])
    if rate := facts["fx"]:
        home, abroad = facts["domestic"], facts["foreign"]
        yield f"1 {abroad} = {rate:.6g} {home}, which is z0; 1 {home} = {1 / rate:.6g} {abroad}"
    if estimates := facts["estimates"]:
        yield "From the history: " + ", ".join(f"{k} = {v:.4f}" for k, v in estimates.items())
    yield from readings.text(facts)
    yield from _table_of_quotes(facts)
    yield from _table_of_jumps(facts)
    yield from _tables_of_curves(facts)
    yield from readings.doubts(facts)


def _table_of_quotes(facts: dict[str, Any]) -> Iterator[str]:
    """Yield a blank line and a table of the quotes, each with what the model makes of it."""
    rows = [
        [
            "",
            "tenor",
            "ends",
            "quote",
            "par [bp]",
            "upfront [%]",
            "coupon [bp]",
            "survival",
            "error [bp]",
        ]
    ]
    for row in facts["quotes"]:
        rows.append([row["currency"], row["tenor"], row["end_date"], _quote(row)])
        rows[-1] += [
            f"{row['par_spread']:.3f}",
            f"{100 * row['upfront']:z.4f}",
            f"{row['coupon_bp']:g}",
        ]
        rows[-1] += [f"{row['survival']:.4f}", f"{row['repricing_error_bp']:z.4f}"]
    yield ""
    yield from aligned(rows, left=3)


def _table_of_jumps(facts: dict[str, Any]) -> Iterator[str]:
    """Yield a blank line and a table of the implied FX jump by time of default, if there is one."""
    if pieces := facts["implied_gamma_z"]:
        rows = [
            [
                "implied jump",
                "default from",
                "until",
                "mean gamma_z" if facts["hazard"] == "isda" else "gamma_z",
            ]
        ]
        rows += [
            [
                entry["tenor"],
                entry["from_date"],
                entry["to_date"] or "any time",
                f"{entry['gamma_z']:z.4f}",
            ]
            for entry in pieces
        ]
        yield ""
        yield from aligned(rows, left=3)


def _tables_of_curves(facts: dict[str, Any]) -> Iterator[str]:
    """Yield a table of each discount curve. A long one is thinned to 40 dates at most."""
    for side, pillars in facts["curves"].items():
        yield ""
        if not pillars:
            yield f"There is no {side} curve, so the model's own rate discounts."
            continue
        shown = pillars[:: math.ceil(len(pillars) / 40)]
        rows = [[f"{facts[side] or side} curve", "discount", "zero rate [%]"]]
        rows += [
            [entry["date"], f"{entry['discount']:.6f}", f"{100 * entry['zero_rate']:.4f}"]
            for entry in shown
        ]
        yield from aligned(rows, left=1)
        if len(shown) < len(pillars):
            yield f"and {len(pillars) - len(shown):,} dates between"


def draw(account: Account, title: str, out: Path) -> None:
    """Save charts of one market's par spreads, its fitted hazards and any implied jump."""
    from sweep.views.canvas import picture

    facts, pieces = account.facts, account.facts["implied_gamma_z"]
    size = (13 if pieces else 10, 4.2)
    with picture(out, title or f"The market of {facts['trade_date']}", size) as figure:
        spreads, hazards, *jumps = figure.subplots(1, 3 if pieces else 2)
        for k, (side, (times, hazard)) in enumerate(account.hazards.items()):
            rows = [row for row in facts["quotes"] if row["side"] == side]
            style: Any = {"color": f"C{k}", "label": f"{facts[side] or side} quotes"}
            spreads.plot([r["years"] for r in rows], [r["par_spread"] for r in rows], "o-", **style)
            hazards.plot(times, 100 * hazard, **style)
        name = f"{facts['foreign'] or 'foreign'} in the model,\ngamma_z = {number(account.gamma_z)}"
        spreads.plot(*account.model, ".--", color="C2", linewidth=1, label=name)
        spreads.set(xlabel="years", ylabel="par spread [bp]", xlim=(0, None))
        hazards.set(
            xlabel="years", ylabel="fitted hazard [% a year]", xlim=(0, None), ylim=(0, None)
        )
        for axes in (spreads, hazards):
            axes.grid(alpha=0.25)
            axes.legend(frameon=False, fontsize=9)
        for axes in jumps:
            edges = [*(piece["from_years"] for piece in pieces), account.model[0][-1]]
            axes.stairs(
                [100 * piece["gamma_z"] for piece in pieces],
                edges,
                baseline=None,
                lw=1.5,
                color="C2",
            )
            axes.axhline(0, color="grey", linewidth=0.8)
            axes.set(xlabel="years to default", ylabel="implied jump of FX [%]", xlim=(0, None))
            axes.grid(alpha=0.25)
