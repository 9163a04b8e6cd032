"""Find whom each address means: a name, a group, a currency, or a name in one currency."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.parameters import DEFAULTS_NOW, FACTORS, goes_on_top, moves_quotes, split_address
from sweep.loading.holdings import Holdings
from sweep.loading.stages import Document, Overridden, Parameters
from sweep.market.markets import NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.book.joining import Book
from sweep.reading.market.gathered import Gathered
from sweep.reading.tables.headings import key_of
from sweep.reading.tables.sheets import as_list
from sweep.scenario.addresses import UNFIT_LABEL, Addresses, Target
from sweep.scenario.cells import Written, as_written
from sweep.scenario.resolved import Scenario

#: The parameters that belong to the domestic currency, to a foreign one, to a name in a foreign
#: one, and to nobody. All the rest belong to a name.
_OF_DOMESTIC = ("r", "domestic_rate_shift_bp")
_OF_FOREIGN = ("z0", "fx_scale", "sigma_z", "foreign_rate_shift_bp", *FACTORS["rf"][:5])
_OF_QUANTO = ("gamma_z", "gamma_z_shift", "gamma_rf", "rho_z_y", "rho_z_R", "rho_y_rf", "rho_rf_R")
_OF_NOBODY = ("maturity", "coupons_per_year")
#: From a `select`, the labels of the names whose quotes it keeps. None if they lack its columns.
Selecting = Callable[[Mapping[str, Any]], Sequence[str] | None]


@dataclass(frozen=True)
class Addressee:
    """Whom an address means. None stands for all names, or for all currencies.

    It has the labels of names, where a `Target` has their places, since names may yet be dropped.
    """

    names: tuple[str, ...] | None
    currency: int | None
    is_group: bool = False


class _Directory:
    """The names, currencies and groups that an address may mean, whatever its capitals."""

    def __init__(
        self,
        scenario: Overridden,
        market: Gathered,
        book: Book | None,
        select: Selecting,
        problems: Problems,
    ) -> None:
        """Index the names, currencies and [groups] at which a shock may be aimed."""
        self._market = market
        self._book = book
        self._select = select
        self._labels = market.markets.names
        self._chooses_names = NAME in scenario.overrides
        places = range(len(market.markets.codes))
        self._currencies = {market.markets.label(place).upper(): place for place in places}
        self._group_table = scenario.document.table("groups", problems)
        self._groups: dict[str, tuple[str, ...]] = {}
        for label, members in self._group_table.items():
            with problems.at(f"[groups] {label}"):
                names = self._members(members)
                self._require_unused(str(label))
                self._groups[str(label).upper()] = names

    def addressee(self, address: str) -> Addressee:
        """Return the names and the currency that a prefix such as ACME or ACME.EUR means."""
        before_code, _, code = address.rpartition(".")
        ends_in_currency = before_code and code.upper() in self._currencies
        if not ends_in_currency or self._names_spelt(address):  # a name may have a dot in it
            return self._simple_addressee(address)
        party = self._simple_addressee(before_code)
        if party.names is None:
            raise RefusalError("it has two currencies; write a name or a group before the currency")
        return Addressee(party.names, self._currencies[code.upper()], party.is_group)

    def _simple_addressee(self, label: str) -> Addressee:
        """Return the one name, group or currency that has this label."""
        names = self._names_spelt(label)
        currency = self._currencies.get(label.upper())
        if names and currency is not None:
            cure = f'give the name a group of its own, as in [groups] Issuer = ["{label}"]'
            raise RefusalError(f"{label} is both a name and a currency; {cure}")
        if label.upper() in self._groups:
            return Addressee(self._groups[label.upper()], None, is_group=True)
        if names or self._is_left_out(label):
            return Addressee(names, None)
        if currency is not None:
            return Addressee(None, currency)
        known = [*filter(None, self._labels), *self._group_table, *self._currencies]
        raise RefusalError(
            f"{shown(label)} is no name, group or currency here; {suggestion(label, known)}"
        )

    def _require_unused(self, label: str) -> None:
        taken = {"name": self._market.spelt, "currency": self._currencies, "group": self._groups}
        for kind, labels in taken.items():
            if label.upper() in labels:
                raise RefusalError(
                    f"it is also a {kind}, so an address would have two meanings; rename it"
                )

    def _names_spelt(self, spelling: str) -> tuple[str, ...]:
        """Return the labels that a spelling stands for. A name with several tiers has several."""
        labels = self._market.spelt.get(spelling.upper(), ())
        return tuple(label for label in labels if label in self._labels)

    def _is_left_out(self, spelling: str) -> bool:
        """Return whether a name is in the files, but an override of `name` chose another."""
        unchosen = (text.upper() for credit in self._market.unchosen for text in credit.names)
        return self._chooses_names and spelling.upper() in unchosen

    def _members(self, members: Any) -> tuple[str, ...]:
        """Return the labels of a group's names, which are listed or are picked by a column."""
        if isinstance(members, Mapping) and members:
            return self._members_by_column(members)
        spellings = as_list(members)
        if not spellings or not all(isinstance(spelling, str) for spelling in spellings):
            raise RefusalError(
                'list its names, as in ["ACME", "GLOBEX"], or write { Sector = "Financials" }'
            )
        for spelling in spellings:
            if not self._names_spelt(spelling) and not self._is_left_out(spelling):
                cure = suggestion(spelling, filter(None, self._labels))
                raise RefusalError(f"there are no quotes on {shown(spelling)}; {cure}")
        return tuple(label for spelling in spellings for label in self._names_spelt(spelling))

    def _members_by_column(self, wanted: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the names of a group that is written as { Sector = "Financials" }.

        The columns are looked for in the quotes or, failing that, in the trades.
        """
        selected = self._select(wanted)
        if selected is None:
            selected = self._names_of_trades_with(wanted)
        members = tuple(label for label in self._labels if label in selected)
        if not members and not self._chooses_names:
            condition = ", ".join(f"{key} = {shown(value)}" for key, value in wanted.items())
            raise RefusalError(f"no name has {condition}; correct it, or list its names")
        return members

    def _names_of_trades_with(self, wanted: Mapping[str, Any]) -> Sequence[str]:
        """Return the reference names of the trades whose columns have the `wanted` values.

        `wanted` maps a heading to one value or several. Case is ignored.
        """
        columns = self._book.columns if self._book else {}
        lacking = [heading for heading in wanted if key_of(str(heading)) not in columns]
        if lacking or self._book is None:
            raise RefusalError(
                f"neither the quotes nor the trades have a column {listed(lacking)}; correct it"
            )
        is_selected = np.ones(len(self._book.axis), bool)
        for heading, accepted in wanted.items():
            cells = np.char.upper(columns[key_of(str(heading))])
            is_selected &= np.isin(cells, [str(value).upper() for value in as_list(accepted)])
        for term in self._book.terms:
            if term.name == NAME:
                return list(term.values[is_selected])
        # Trades with no names are all on the market's only name.
        return self._labels[:1] if is_selected.any() else ()


def _require_suitable(plain: str, addressee: Addressee) -> None:
    """Refuse an address of a kind that the parameter cannot have, as in ACME.sigma_z."""
    if plain in _OF_NOBODY:
        raise RefusalError(f"{plain} takes no address; remove that")
    if plain in (*_OF_DOMESTIC, *_OF_FOREIGN):
        if addressee.names is not None:
            raise RefusalError(f"{plain} is that of a currency; write it as in EUR.{plain}")
        if (addressee.currency == 0) != (plain in _OF_DOMESTIC):
            side = "domestic" if plain in _OF_DOMESTIC else "foreign"
            raise RefusalError(
                f"it reaches nothing, since {plain} is that of a {side} currency; address one"
            )
    elif plain in _OF_QUANTO or moves_quotes(plain, "foreign"):
        if addressee.currency == 0:
            raise RefusalError(
                f"it reaches nothing, since {plain} is that of a foreign currency; address one"
            )
    elif addressee.currency is not None:
        cure = "address a name or a group"
        if moves_quotes(plain, "domestic"):
            cure += f", or move a foreign currency's quotes with foreign_{plain}"
        raise RefusalError(f"{plain} is that of a name, in all currencies; {cure}")


def find_addressees(
    scenario: Overridden, market: Gathered, book: Book | None, select: Selecting, problems: Problems
) -> dict[str, Addressee]:
    """Return the names and currency at which each parameter such as ACME.R0 is aimed.

    Raises BadInputError if a prefix (the address) is unknown, or does not suit its parameter.
    """
    names = _addressed_parameters(scenario, problems)
    if not names and not scenario.document.table("groups", problems):
        return {}
    directory = _Directory(scenario, market, book, select, problems)
    addressees = {}
    if not problems.found:  # an address of a refused group would only be refused again
        for name in names:
            with problems.at(name):
                address, plain = split_address(name)
                addressees[name] = directory.addressee(address)
                _require_suitable(plain, addressees[name])
                _require_storable(name, scenario.parameters)
                if plain == DEFAULTS_NOW:
                    _require_room_for_default(scenario.document, problems)
    _refuse_addresses_under_names(scenario.parameters, problems)
    problems.raise_any()
    return addressees


def _addressed_parameters(scenario: Overridden, problems: Problems) -> list[str]:
    """Return the parameters that have an address, with those of derivatives and of a search."""
    names = [*scenario.parameters.given, *(scenario.search.over if scenario.search else ())]
    for spellings in scenario.document.table("derivatives", problems).values():
        names += map(str, as_list(spellings))
    return [name for name in dict.fromkeys(names) if split_address(name)[0]]


def _require_storable(name: str, parameters: Parameters) -> None:
    is_coordinate = any(coordinate.name == name for coordinate in parameters.coordinates)
    has_space = len(name.split()) > 1
    if "/" in name or (is_coordinate and has_space):
        raise RefusalError(UNFIT_LABEL)


def _require_room_for_default(document: Document, problems: Problems) -> None:
    if not document.has_book:
        raise RefusalError("a default changes the value of trades; add [book], or remove it")
    if document.table("derivatives", problems):
        cure = "remove [derivatives], or move the default to a scenario of its own"
        raise RefusalError(f"a scenario in which a name defaults can have no derivatives; {cure}")


def _refuse_addresses_under_names(parameters: Parameters, problems: Problems) -> None:
    for label, table in parameters.names.items():
        for name in table:
            if split_address(name)[0]:
                cure = f"write it under [parameters], as {label}.{name}"
                problems.add(f"[names.{label}] {name}", cure)


def defaulting_labels(addressees: Mapping[str, Addressee]) -> frozenset[str]:
    """Return the labels of the names that may default, which count even with no trade."""
    labels: set[str] = set()
    for name, addressee in addressees.items():
        if name.endswith(f".{DEFAULTS_NOW}"):
            labels.update(addressee.names or ())
    return frozenset(labels)


def defaulting_places(parameters: Parameters, addresses: Addresses) -> list[int]:
    """Return the places in the market of the names that may default."""
    places: set[int] = set()
    for name in parameters.given:
        if name.endswith(f".{DEFAULTS_NOW}"):
            places.update(addresses.target_of(name).names or ())
    return sorted(places)


def addresses_of(
    addressees: Mapping[str, Addressee],
    holdings: Holdings,
    scenario: Overridden,
    problems: Problems,
) -> Addresses:
    """Return the targets of parameters such as ACME.R0, as places among the names kept.

    One that reaches no trade and no name in default is reported. The result also says for which
    names [names] sets each parameter.
    """
    if not addressees:
        return Addresses()
    labels = holdings.market.markets.names
    defaulting = defaulting_labels(addressees)

    def places_of(names: Sequence[str]) -> list[int]:
        return [place for place, label in enumerate(labels) if label in names]

    targets = {}
    for name, addressee in addressees.items():
        places = None if addressee.names is None else places_of(addressee.names)
        target = Target(places, addressee.currency, addressee.is_group)
        targets[split_address(name)[0]] = target
        reaches_a_holding = target.covers(holdings.names, holdings.currencies).any()
        reaches_a_default = not defaulting.isdisjoint(addressee.names or labels)
        if not (reaches_a_holding or reaches_a_default or NAME in scenario.overrides):
            problems.add(name, "it reaches no trade; correct its address, or remove it")

    set_by_name: dict[str, list[int]] = {}
    for spelling, table in scenario.parameters.names.items():
        places = places_of(holdings.market.spelt.get(spelling.upper(), ()))
        for plain in table:
            set_by_name.setdefault(plain, []).extend(places)
    return Addresses(targets, set_by_name)


def require_agreement(scenario: Scenario, problems: Problems) -> None:
    """Refuse two addresses of one rank, such as two groups, that give a name different values."""
    addresses = scenario.addresses
    if not addresses:
        return
    assert scenario.markets is not None
    written = as_written(scenario)
    # Shocks add up, so only the parameters that replace a value can disagree.
    replacing = [name for name in written.values if _replaces_a_value(name)]
    for first, second in itertools.combinations(replacing, 2):
        place = _first_disputed_name(first, second, written, addresses)
        if place is not None:
            label = scenario.markets.names[place]
            cure = f"make them agree, or settle it with {label}.{split_address(first)[1]}"
            problems.add(first, f"{second} gives {label} another value; {cure}")


def _replaces_a_value(name: str) -> bool:
    address, plain = split_address(name)
    return bool(address) and not goes_on_top(plain)


def _first_disputed_name(
    first: str, second: str, written: Written, addresses: Addresses
) -> int | None:
    """Return the place of a name at which two parameters are aimed with different values.

    That happens when it is in two groups of equal rank, for example. There is no dispute in cells
    where a closer target overrules both. Returns None if no name is disputed.
    """
    plain = split_address(first)[1]
    target = addresses.target_of(first)
    rival = addresses.target_of(second)
    if plain != split_address(second)[1]:
        return None
    if target.rank != rival.rank or target.currency != rival.currency:
        return None
    shared_names = set(target.names or ()) & set(rival.names or ())
    if not shared_names:
        return None
    gap_in_value = np.abs(written.values[first] - written.values[second])
    gap_in_flag = np.abs(written.is_implied.get(first, 0) - written.is_implied.get(second, 0))
    differs = gap_in_value + gap_in_flag > 0  # where either is unset, the gap is NaN

    if target.is_group:  # a value under [names] goes over that of any group
        shared_names -= set(addresses.set_by_name.get(plain, ()))
    for place in sorted(shared_names):
        is_disputed = differs
        for name, values in written.values.items():
            address, its_plain = split_address(name)
            if (
                address
                and its_plain == plain
                and _overrules(addresses.target_of(name), target, place)
            ):
                is_disputed = is_disputed & np.isnan(values)
        if is_disputed.any():
            return place
    return None


def _overrules(higher: Target, lower: Target, place: int) -> bool:
    """Return whether one target goes over another wherever that covers the name at this place."""
    return (
        higher.specificity > lower.specificity
        and higher.currency in (None, lower.currency)
        and place in (higher.names or ())
    )
