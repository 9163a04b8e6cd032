"""The parameters that a market can set, and notes on those that are left at odds with it."""

from collections.abc import Iterator

import numpy as np

from engine.model.parameters import DEFAULTS, IMPLIED, MARKET, moves_quotes
from sweep.loading.draft import Draft
from sweep.market.data import MarketData
from sweep.market.fx import usual_pair
from sweep.messages.words import listed, number


def take_from(market: MarketData | None, draft: Draft) -> None:
    """Settle `R0 = "market"` and [market] fx, and require the quotes of an implied jump."""
    given, problems = draft.given(), draft.problems
    for name, word in (("R0", MARKET), ("gamma_z", IMPLIED)):
        if word in given.get(name, ()) and "market" not in draft.document:
            problems.add(name, f'"{word}" needs [market]; add that, or write a number')
    if MARKET in given.get("R0", ()):
        draft.replace_word("R0", MARKET, _recovery(market, draft) if market else DEFAULTS["R0"])
    if market is None:
        return
    if draft.implies_jump and not market.tenors("foreign"):
        problems.add(
            "gamma_z",
            '"implied" needs foreign quotes, and [market] quotes has none; add a column '
            'foreign_bp, or say which currency is foreign, as in foreign = "EUR"',
        )
    if market.fx is not None:
        if "z0" in (*draft.fixed, *draft.axes, *(each.name for each in draft.coordinates)):
            cure = "remove one of the two, or move the rate with fx_scale"
            problems.add("z0", f"[market] fx takes its place; {cure}")
        draft.fixed["z0"] = market.fx


def _recovery(market: MarketData, draft: Draft) -> float:
    stated = market.stated_recoveries
    if len(stated) > 1:
        what = f"the domestic quotes state several recoveries, {listed(map(number, stated))}"
        draft.problems.add("R0", f"{what}; write one as a number")
    return stated[0] if stated else market.quote_recovery


def doubts(market: MarketData, draft: Draft) -> Iterator[str]:
    """Where a default, or a number, is probably not what the user's own market says."""
    yield from _other_recovery(market, draft)
    shifts = [
        name for name, own in draft.given().items() if moves_quotes(name, "foreign") and any(own)
    ]
    if shifts and not draft.implies_jump:
        yield (
            f"{listed(shifts)} can have no effect, because only an implied jump reads the foreign "
            'quotes; set gamma_z = "implied"'
        )
    foreign = market.foreign or "foreign"
    if not any(each.name == "currency" and foreign in each.values for each in draft.coordinates):
        return
    if market.tenors("foreign") and draft.is_left_out("gamma_z"):
        yield (
            f"the {foreign} trades are valued with no jump of FX at default, and the {foreign} "
            'quotes are not used; set gamma_z = "implied" to reprice them, or a number of your own'
        )
    if draft.is_left_out("z0"):
        unit, cure = "domestic currency per foreign", "name both currencies and fx in [market]"
        if market.domestic and market.foreign:
            unit = f"{market.domestic} per {market.foreign}"
            cure = f"add fx = {{ {usual_pair(market.domestic, market.foreign)} = ... }} to [market]"
        yield (
            f"the {foreign} trades are converted at the default z0 of {DEFAULTS['z0']:g} {unit}; "
            f"{cure}, or set z0 in {unit}"
        )


def _other_recovery(market: MarketData, draft: Draft) -> Iterator[str]:
    used = {float(value) for value in draft.given().get("R0", [])}
    used |= {DEFAULTS["R0"]} if draft.is_left_out("R0") else set()
    marks = [quoted.domestic for quoted in market.quotes if quoted.domestic]
    converted = sorted({mark.recovery for mark in marks if mark.kind != "par"})
    stated, cure = market.stated_recoveries, 'set R0 = "market" to agree with them'
    if stated and len(used) == 1 and not np.allclose(stated, min(used)):
        yield (
            f"the quotes state a recovery of {listed(map(number, stated))}, but the model has "
            f"R0 = {number(min(used))}; set R0 = {number(stated[0])} to agree with them, or "
            'R0 = "market"'
        )
    elif converted and draft.is_left_out("R0") and not np.allclose(converted, DEFAULTS["R0"]):
        yield (
            f"the quotes stand for upfronts at a recovery of {listed(map(number, converted))}, but "
            f"the model has the default R0 = {DEFAULTS['R0']:g}; {cure}"
        )
