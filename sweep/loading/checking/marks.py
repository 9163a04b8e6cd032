"""Notes on parameters that are at odds with the market, and what to do with no market."""

from collections.abc import Iterator

import numpy as np

from engine.model.parameters import DEFAULTS, IMPLIED, moves_quotes
from sweep.book.terms import CDS, DOMESTIC_AMOUNT, PRODUCT
from sweep.loading.stages import Document, Parameters
from sweep.market.markets import Markets
from sweep.messages.problems import Problems
from sweep.messages.words import listed, number
from sweep.reading.market.gathered import Gathered
from sweep.reading.tables.series import usual_pair


def without_market(parameters: Parameters, document: Document, problems: Problems) -> Parameters:
    """Replace words such as "market" by the defaults, where there is no usable market.

    The other checks can then go on. Each word is reported if the scenario has no [market] at all.
    """
    for name, values in parameters.given.items():
        words = [value for value in dict.fromkeys(values) if isinstance(value, str)]
        for word in words:
            if not document.has_market:
                problems.add(name, f'"{word}" needs [market]; add that, or write a number')
            if word != IMPLIED:
                parameters = parameters.with_number_for(name, word, DEFAULTS[name])
    if parameters.names and not document.has_market:
        problems.add("[names]", 'it needs [market] with names = "all"; add that')
    return parameters


def require_foreign_quotes(market: Markets, parameters: Parameters, problems: Problems) -> None:
    """Report a problem if the FX jump is to be implied, and there are no foreign quotes."""
    if parameters.implies_jump and not market.tenors("foreign"):
        if np.isfinite(market.array("quote_fault")[..., 1:]).any():
            return  # there are some, and the cells that need them will say what is wrong
        problems.add(
            "gamma_z",
            '"implied" needs foreign quotes, and [market] quotes has none; add a column '
            'foreign_bp, or say which currency is foreign, as in foreign = "EUR"; quanto quotes '
            "need foreign_quote_type",
        )


def notes(market: Gathered, parameters: Parameters) -> Iterator[str]:
    """Yield a note where a default, or a number, is probably not what the user's market says."""
    yield from _other_recovery(market, parameters)
    yield from _idle_foreign_shifts(parameters)
    yield from _defaults_for_foreign_trades(market.valued, parameters)


def _idle_foreign_shifts(parameters: Parameters) -> Iterator[str]:
    """Yield a warning if foreign quotes are shocked, though no price reads them."""
    shifts = [
        name
        for name, values in parameters.given.items()
        if moves_quotes(name, "foreign") and any(values)
    ]
    if shifts and not parameters.implies_jump:
        yield (
            f"{listed(shifts)} can have no effect, because only an implied jump reads the foreign "
            'quotes; set gamma_z = "implied"'
        )


def _defaults_for_foreign_trades(market: Markets, parameters: Parameters) -> Iterator[str]:
    """Yield warnings if foreign trades are valued with the default FX jump or FX rate."""
    terms = {coordinate.name: coordinate.values for coordinate in parameters.coordinates}
    codes = sorted(set(terms.get("currency", ())) - {market.domestic or "domestic"})
    if not codes:
        return
    foreign = " and ".join(codes)
    is_cds = terms[PRODUCT] == CDS if DOMESTIC_AMOUNT in terms else slice(None)
    has_foreign_cds = not set(terms["currency"][is_cds]).isdisjoint(codes)
    if has_foreign_cds and market.tenors("foreign") and parameters.is_left_out("gamma_z"):
        yield (
            f"the {foreign} trades are valued with no jump of FX at default, and the {foreign} "
            'quotes are not used; set gamma_z = "implied" to reprice them, or a number of your own'
        )
    if parameters.is_left_out("z0"):
        unit = "domestic currency per foreign"
        cure = "name both currencies and fx in [market]"
        if market.domestic and codes != ["foreign"]:
            unit = f"{market.domestic} per {codes[0]}"
            cure = f"add fx = {{ {usual_pair(market.domestic, codes[0])} = ... }} to [market]"
        yield (
            f"the {foreign} trades are converted at the default z0 of {DEFAULTS['z0']:g} {unit}; "
            f"{cure}, or set z0 in {unit}"
        )


def _converted_at(market: Markets) -> list[float]:
    """Return the recoveries at which the domestic quotes stand for upfronts."""
    used = market.array("recovery")[:, :, 0] if "recovery" in market.stored else np.zeros(0)
    return sorted({*used[used >= 0].tolist()})


def _other_recovery(market: Gathered, parameters: Parameters) -> Iterator[str]:
    """Yield a warning if the model's recovery R0 differs from the one behind the quotes."""
    if any(coordinate.name == "R0" for coordinate in parameters.coordinates):
        return
    recoveries = market.stated_recoveries
    stated = sorted(set(recoveries[recoveries >= 0].tolist()))
    used = {float(value) for value in parameters.given.get("R0", [])}
    if parameters.is_left_out("R0"):
        used.add(DEFAULTS["R0"])
    converted = _converted_at(market.valued)
    # Equality is the usual case, and is far quicker to tell than closeness.
    if stated and len(used) == 1 and set(stated) != used and not np.allclose(stated, min(used)):
        yield (
            f"the quotes state a recovery of {listed(map(number, stated))}, but the model has "
            f"R0 = {number(min(used))}; set R0 = {number(stated[0])} to agree with them, or "
            'R0 = "market"'
        )
    elif converted and parameters.is_left_out("R0") and not np.allclose(converted, DEFAULTS["R0"]):
        yield (
            f"the quotes stand for upfronts at a recovery of {listed(map(number, converted))}, but "
            f"the model has the default R0 = {DEFAULTS['R0']:g}; "
            'set R0 = "market" to agree with them'
        )
