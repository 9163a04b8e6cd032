"""Values that seem meant for one name or currency, and would reach others too."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.model.parameters import SHOCKS, Value, is_shock, moves_quotes, parameter, quote_shift
from sweep.book import terms as book
from sweep.loading.draft import Draft
from sweep.market.credit import Credit
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading.book.naming.names import Directory, Name
from sweep.reading.tables import spellings
from sweep.reading.tables.headings import heading
from sweep.reading.tables.series import SIDES, party_in


@dataclass(frozen=True)
class Reach:
    """What a parameter applies to."""

    credits: Sequence[Credit]
    #: The other names in the files of quotes.
    others: Sequence[str]
    #: The domestic currency, and then each foreign one.
    codes: Sequence[str | None]
    #: Those that are quoted, by side.
    tenors: Mapping[str, Sequence[str]]


def check_remarks(draft: Draft, reach: Reach | None) -> None:
    """Those in the headings of samples, such as RURITA in quote_scale (RURITA)."""
    for name, (text, remark) in draft.remarks.items():
        with draft.problems.at(f"[samples] table: the column {text}"):
            is_understood = reach is not None and _is_within(name, remark, reach)
            if not is_understood and not {*heading(remark).words} <= _words_for(name):
                draft.problems.notes.append(
                    f"[samples] table: the column {text} is read as plain {name}, the "
                    f"{parameter(name).meaning}; if {remark} changes that, correct the figures"
                )


def _words_for(name: str) -> set[str]:
    """Those that only say again what a parameter is."""
    own = parameter(name)
    return {"x", *heading(f"{own.name} {own.meaning} {own.unit}").words}


def _is_within(name: str, remark: str, reach: Reach) -> bool:
    """Whether a remark names just what the parameter reaches. Raises if it names less, or more."""
    if tenor := heading(remark).tenor:
        return _is_only_tenor(name, tenor, reach)
    if party := party_in(remark, [*filter(None, reach.codes)]):
        return _is_only_currency(name, party, reach)
    ours = Directory((own.names[0], text) for own in reach.credits for text in own.names)
    is_ours = bool(ours.find(Name.of(remark)).entities)
    others = Directory((text, text) for text in reach.others)
    is_another = not is_ours and others.find(Name.of(remark)).entities
    has_several = len(reach.credits) > 1
    if is_another or (has_several and (is_ours or re.search(r"\b[A-Z]{3}", remark))):
        raise RefusalError(
            f"a sample applies to every name, and not to {remark} alone; head it {name} if that is "
            f"meant, or {remark}.{name} for that name alone"
        )
    return is_ours


def _is_only_tenor(name: str, tenor: str, reach: Reach) -> bool:
    side = next((side for side in SIDES if moves_quotes(name, side)), None)
    if name not in SHOCKS:
        return False
    quoted = reach.tenors[side] if side else ()
    if {spellings.tenor(own) for own in quoted} == {spellings.tenor(tenor)}:
        return True
    alone = f"head it {quote_shift(tenor.upper(), side)} to add to that quote, or " if side else ""
    raise RefusalError(f"{name} moves every tenor; {alone}remove {tenor.upper()} from the heading")


def _is_only_currency(name: str, party: str, reach: Reach) -> bool:
    domestic, *foreign = reach.codes
    is_domestic = moves_quotes(name, "domestic") or name in ("r", "domestic_rate_shift_bp")
    side, codes = ("domestic", [domestic]) if is_domestic else ("foreign", foreign)
    if party == side or codes == [party]:
        return True
    is_of_one_side = is_domestic or is_shock(name)
    if None in codes or not (is_of_one_side or len(foreign) > 1):
        return False
    raise RefusalError(
        f"{name} applies to {listed(codes)}, and not to {party} alone; head it {name} if that is "
        f"meant, or use a parameter of that currency, with its address, as in {party}.fx_scale"
    )


def require_one_currency_a_rate(draft: Draft, of_names: Mapping[str, Mapping[str, Value]]) -> None:
    """`z0` is the price of one currency. `of_names` has the own parameters of each name."""
    terms = {each.name: each.values for each in draft.coordinates}
    if book.FOREIGN not in terms:
        return
    is_foreign = terms["currency"] == terms[book.FOREIGN]
    traded = terms.get("name", np.full(len(is_foreign), next(iter(of_names))))
    by_name = defaultdict(set)
    for name, code in zip(traded[is_foreign], terms["currency"][is_foreign], strict=True):
        by_name[name].add(code)
    for where, names in _giving_z0(draft, of_names, [*by_name]):
        if len(codes := sorted(set().union(*(by_name[name] for name in names)))) > 1:
            draft.problems.add(
                where,
                f"z0 is one exchange rate, and here it would be that of {listed(codes)} alike; "
                f"give each its rate in [market] fx, or address one, as in {codes[0]}.z0",
            )


def _giving_z0(
    draft: Draft, of_names: Mapping[str, Mapping[str, Value]], names: list[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each place that sets it, and the names that it reaches from there."""
    with_own = [name for name in names if "z0" in of_names.get(name, {})]
    yield from ((f"[names.{name}] z0", [name]) for name in with_own)
    yield from ((f"[cases.{k}] z0", names) for k, case in draft.cases.items() if "z0" in case)
    if "z0" in (*draft.fixed, *draft.axes, *(each.name for each in draft.coordinates)):
        yield "z0", [name for name in names if name not in with_own]


def replaced_shocks(draft: Draft, overrides: Collection[str]) -> Iterator[str]:
    """A case's shock takes the place of a name's own, where a user may expect the two to add up."""
    for label, own in draft.names.items():
        for name in filter(_moves_the_market, own):
            places = [f"the case {k}" for k, case in draft.cases.items() if name in case]
            if places := ["an override"] if name in overrides else places:
                yield (
                    f"[names.{label}] has {name} = {own[name]:g}, and {listed(places, 5)} replaces "
                    "that, and does not go on top of it; to have both, write the name's own under "
                    f"[parameters], as {label}.{name}"
                )


def _moves_the_market(name: str) -> bool:
    return is_shock(name) or name in ("gamma_z_shift", "fx_scale")
