"""Values that seem meant for one name or currency, and would reach others too."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from engine.model.parameters import (
    SHOCKS,
    Value,
    goes_on_top,
    is_shock,
    moves_quotes,
    parameter,
    quote_shift,
)
from sweep.book import terms as book
from sweep.loading.stages import Parameters
from sweep.market.markets import Markets
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed
from sweep.reading.book.naming.names import Directory, Name
from sweep.reading.market.gathered import Gathered
from sweep.reading.tables import spellings
from sweep.reading.tables.headings import heading
from sweep.reading.tables.series import SIDES, party_in


def check_remarks(
    remarks: Mapping[str, tuple[str, str]], market: Gathered | None, problems: Problems
) -> None:
    """Check the remarks in the headings of samples, such as RURITA in quote_scale (RURITA)."""
    for name, (text, remark) in remarks.items():
        with problems.at(f"[samples] table: the column {text}"):
            is_understood = market is not None and _states_scope(name, remark, market)
            if not is_understood and not set(heading(remark).words) <= _words_for(name):
                problems.notes.append(
                    f"[samples] table: the column {text} is read as plain {name}, the "
                    f"{parameter(name).meaning}; if {remark} changes that, correct the figures"
                )


def _words_for(name: str) -> set[str]:
    """Return the words that only say again what a parameter is."""
    described = parameter(name)
    return {"x", *heading(f"{described.name} {described.meaning} {described.unit}").words}


def _states_scope(name: str, remark: str, market: Gathered) -> bool:
    """Return whether a remark is the only tenor, currency or name that a parameter applies to.

    Raise RefusalError if the parameter applies to more than the remark says, or to something else.
    """
    if tenor := heading(remark).tenor:
        return _is_only_tenor(name, tenor, market.valued)
    if party := party_in(remark, [*filter(None, market.valued.codes)]):
        return _is_only_currency(name, party, market.valued)
    return _is_only_name(name, remark, market)


def _is_only_name(name: str, remark: str, market: Gathered) -> bool:
    """Return whether a `remark` in a sample's heading is the one reference name priced.

    The sampled parameter `name` applies to every reference name. So a remark that seems to single
    out one of several, or one that is not priced, is refused.
    """
    credits = market.credits
    priced = Directory((credit.names[0], text) for credit in credits for text in credit.names)
    in_files = Directory((text, text) for text in (*market.spelt, *credits[0].others))
    is_priced = bool(priced.find(Name.of(remark)).entities)
    is_another_name = not is_priced and in_files.find(Name.of(remark)).entities
    looks_like_a_ticker = re.search(r"\b[A-Z]{3}", remark)
    is_one_of_several = len(credits) > 1 and (is_priced or looks_like_a_ticker)
    if is_another_name or is_one_of_several:
        raise RefusalError(
            f"a sample applies to every name, and not to {remark} alone; head it {name} if that is "
            f"meant, or {remark}.{name} for that name alone"
        )
    return is_priced


def _is_only_tenor(name: str, tenor: str, markets: Markets) -> bool:
    """Return whether a tenor in the heading of the sampled shock `name` is the only one quoted.

    If it is not, the heading is refused, since the shock moves every tenor. A parameter that is no
    shock gives False.
    """
    side = next((side for side in SIDES if moves_quotes(name, side)), None)
    if name not in SHOCKS:
        return False
    quoted = markets.tenors(side) if side else ()
    if {spellings.tenor(text) for text in quoted} == {spellings.tenor(tenor)}:
        return True
    alone = f"head it {quote_shift(tenor.upper(), side)} to add to that quote, or " if side else ""
    raise RefusalError(f"{name} moves every tenor; {alone}remove {tenor.upper()} from the heading")


def _is_only_currency(name: str, party: str, markets: Markets) -> bool:
    """Return whether the sampled parameter `name` applies only to the currency in its heading.

    `party` is that currency, such as EUR in the heading "fx_scale (EUR)". It is a currency code,
    "domestic" or "foreign". If the parameter is known to apply to some other currency, the heading
    would mislead, and RefusalError is raised. False means that its scope cannot be told.
    """
    domestic, *foreign = markets.codes
    is_domestic = moves_quotes(name, "domestic") or name in ("r", "domestic_rate_shift_bp")
    side = "domestic" if is_domestic else "foreign"
    codes = [domestic] if is_domestic else foreign
    if party == side or codes == [party]:
        return True
    # A model parameter may concern both currencies of a pair, so either code is tolerated. With
    # several foreign currencies it applies to them all, and no single code can be right.
    is_of_one_side = is_domestic or is_shock(name)
    has_unnamed_currency = None in codes
    is_mismatch_certain = is_of_one_side or len(foreign) > 1
    if has_unnamed_currency or not is_mismatch_certain:
        return False
    raise RefusalError(
        f"{name} applies to {listed(codes)}, and not to {party} alone; head it {name} if that is "
        f"meant, or use a parameter of that currency, with its address, as in {party}.fx_scale"
    )


def require_one_currency_a_rate(
    parameters: Parameters, tables_by_label: Mapping[str, Mapping[str, Value]], problems: Problems
) -> None:
    """Refuse a value of `z0` that would be the exchange rate of several traded currencies.

    `tables_by_label` has what [names] sets for each name of the market.
    """
    terms = {coordinate.name: coordinate.values for coordinate in parameters.coordinates}
    if book.FOREIGN not in terms:
        return
    is_foreign = terms["currency"] == terms[book.FOREIGN]
    only_name = next(iter(tables_by_label))
    traded = terms.get("name", np.full(len(is_foreign), only_name))
    codes_by_name = defaultdict(set)
    for name, code in zip(traded[is_foreign], terms["currency"][is_foreign], strict=True):
        codes_by_name[name].add(code)
    for where, names in _settings_of_z0(parameters, tables_by_label, list(codes_by_name)):
        codes = sorted({code for name in names for code in codes_by_name[name]})
        if len(codes) > 1:
            problems.add(
                where,
                f"z0 is one exchange rate, and here it would be that of {listed(codes)} alike; "
                f"give each its rate in [market] fx, or address one, as in {codes[0]}.z0",
            )


def _settings_of_z0(
    parameters: Parameters, tables_by_label: Mapping[str, Mapping[str, Value]], names: list[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each place in the scenario that sets `z0`, with the names that it applies to."""
    set_by_name = [name for name in names if "z0" in tables_by_label.get(name, {})]
    for name in set_by_name:
        yield f"[names.{name}] z0", [name]
    for label, case in parameters.cases.items():
        if "z0" in case:
            yield f"[cases.{label}] z0", names
    if "z0" in parameters.fixed or "z0" in parameters.varying:
        yield "z0", [name for name in names if name not in set_by_name]


def notes_on_replaced_shocks(parameters: Parameters, overrides: Collection[str]) -> Iterator[str]:
    """Yield a note where a shock in [names] is replaced, since a user may expect two to add up."""
    cases = parameters.cases
    for label, table in parameters.names.items():
        for name in filter(goes_on_top, table):
            if name in overrides:
                places = ["an override"]
            else:
                places = [f"the case {case}" for case in cases if name in cases[case]]
            if places:
                yield (
                    f"[names.{label}] has {name} = {table[name]:g}, and {listed(places, 5)} "
                    "replaces that, and does not go on top of it; to have both, write the name's "
                    f"own under [parameters], as {label}.{name}"
                )
