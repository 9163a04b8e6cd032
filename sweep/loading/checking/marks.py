"""Notes on parameters that are at odds with the market, and what to do with no market."""

from collections.abc import Iterator, Sequence

import numpy as np

from engine.model.parameters import DEFAULTS, IMPLIED, moves_quotes
from sweep.loading.draft import Draft
from sweep.market.markets import Markets
from sweep.messages.words import listed, number
from sweep.reading.market.gathered import Gathered
from sweep.reading.tables.series import usual_pair


def do_without(draft: Draft) -> None:
    """There is no market, or it is refused. The other checks go on, with numbers for all words."""
    for name, values in draft.given().items():
        for word in (value for value in dict.fromkeys(values) if isinstance(value, str)):
            if "market" not in draft.document:
                draft.problems.add(name, f'"{word}" needs [market]; add that, or write a number')
            if word != IMPLIED:
                draft.replace_word(name, word, DEFAULTS[name])
    if draft.names and "market" not in draft.document:
        draft.problems.add("[names]", 'it needs [market] with names = "all"; add that')


def require_foreign_quotes(market: Markets, draft: Draft) -> None:
    if draft.implies_jump and not market.tenors("foreign"):
        if np.isfinite(market.array("quote_fault")[..., 1:]).any():
            return  # there are some, and the cells that need them will say what is wrong
        draft.problems.add(
            "gamma_z",
            '"implied" needs foreign quotes, and [market] quotes has none; add a column '
            'foreign_bp, or say which currency is foreign, as in foreign = "EUR"; quanto quotes '
            "need foreign_quote_type",
        )


def doubts(found: Gathered, draft: Draft) -> Iterator[str]:
    """Where a default, or a number, is probably not what the user's own market says."""
    market, recoveries = found.valued, found.stated_recoveries
    stated = sorted({*recoveries[recoveries >= 0].tolist()})
    yield from _other_recovery(market, stated, draft)
    shifts = [
        name for name, own in draft.given().items() if moves_quotes(name, "foreign") and any(own)
    ]
    if shifts and not draft.implies_jump:
        yield (
            f"{listed(shifts)} can have no effect, because only an implied jump reads the foreign "
            'quotes; set gamma_z = "implied"'
        )
    traded = {code for each in draft.coordinates if each.name == "currency" for code in each.values}
    if not (codes := sorted(traded - {market.domestic or "domestic"})):
        return
    foreign = " and ".join(codes)
    if market.tenors("foreign") and draft.is_left_out("gamma_z"):
        yield (
            f"the {foreign} trades are valued with no jump of FX at default, and the {foreign} "
            'quotes are not used; set gamma_z = "implied" to reprice them, or a number of your own'
        )
    if draft.is_left_out("z0"):
        unit, cure = "domestic currency per foreign", "name both currencies and fx in [market]"
        if market.domestic and codes != ["foreign"]:
            unit = f"{market.domestic} per {codes[0]}"
            cure = f"add fx = {{ {usual_pair(market.domestic, codes[0])} = ... }} to [market]"
        yield (
            f"the {foreign} trades are converted at the default z0 of {DEFAULTS['z0']:g} {unit}; "
            f"{cure}, or set z0 in {unit}"
        )


def _converted_at(market: Markets) -> list[float]:
    """The recoveries at which the domestic quotes stand for upfronts."""
    used = market.array("recovery")[:, :, 0] if "recovery" in market.stored else np.zeros(0)
    return sorted({*used[used >= 0].tolist()})


def _other_recovery(market: Markets, stated: Sequence[float], draft: Draft) -> Iterator[str]:
    if any(each.name == "R0" for each in draft.coordinates):
        return
    used = {float(value) for value in draft.given().get("R0", [])}
    used |= {DEFAULTS["R0"]} if draft.is_left_out("R0") else set()
    converted, cure = _converted_at(market), 'set R0 = "market" to agree with them'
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
