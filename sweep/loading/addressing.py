"""Find whom each address means: a name, a group, a currency, or a name in one currency."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.model.arrays import Ints
from engine.model.parameters import DEFAULTS_NOW, FACTORS, moves_quotes, split_address
from sweep.book import terms as book
from sweep.loading.draft import Draft
from sweep.market.markets import NAME
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.market.gathered import Gathered
from sweep.reading.tables.headings import key_of
from sweep.reading.tables.sheets import as_list
from sweep.scenario.addresses import Addresses, Reach, goes_on_top
from sweep.scenario.cells import as_written
from sweep.scenario.resolved import Scenario

_OF_DOMESTIC = ("r", "domestic_rate_shift_bp")
_OF_FOREIGN = ("z0", "fx_scale", "sigma_z", "foreign_rate_shift_bp", *FACTORS["rf"][:5])
_OF_EITHER = ("gamma_z", "gamma_z_shift", "gamma_rf", "rho_z_y", "rho_z_R", "rho_y_rf", "rho_rf_R")
_OF_NOBODY = ("maturity", "coupons_per_year")
#: From a `select`, the labels of the names whose quotes it keeps. None if they lack its columns.
Selecting = Callable[[Mapping[str, Any]], Sequence[str] | None]


@dataclass(frozen=True)
class Meant:
    """As a `Reach`, but by labels, which hold while names are still being dropped."""

    names: tuple[str, ...] | None
    currency: int | None
    is_group: bool = False


def addressed(draft: Draft) -> list[str]:
    """The parameters that have an address, those of derivatives among them."""
    slopes = (str(name) for names in draft.table("derivatives").values() for name in as_list(names))
    return [name for name in dict.fromkeys((*draft.given(), *slopes)) if split_address(name)[0]]


class Directory:
    def __init__(self, found: Gathered, draft: Draft, selecting: Selecting) -> None:
        self._found, self._draft, self._selecting = found, draft, selecting
        self._codes = {found.markets.label(k).upper(): k for k in range(len(found.markets.codes))}
        self.groups: dict[str, tuple[str, ...]] = {}
        for label, members in draft.table("groups").items():
            with draft.problems.at(f"[groups] {label}"):
                self.groups[self._new_label(str(label))] = self._members(members)

    def _new_label(self, label: str) -> str:
        for kind, known in (
            ("name", self._found.spelt),
            ("currency", self._codes),
            ("group", self.groups),
        ):
            if label.upper() in known:
                raise RefusalError(
                    f"it is also a {kind}, so an address would have two meanings; rename it"
                )
        return label.upper()

    def _names(self, spelling: str) -> tuple[str, ...]:
        labels = self._found.spelt.get(spelling.upper(), ())
        return tuple(label for label in labels if label in self._found.markets.names)

    def _is_left_out(self, spelling: str) -> bool:
        """By --set name=, which picks one name of a scenario that is written for many."""
        others = (text.upper() for credit in self._found.unchosen for text in credit.names)
        return NAME in self._draft.overrides and spelling.upper() in others

    def _members(self, members: Any) -> tuple[str, ...]:
        if isinstance(members, Mapping) and members:
            return self._by_column(members)
        if not (spellings := as_list(members)) or not all(isinstance(s, str) for s in spellings):
            raise RefusalError(
                'list its names, as in ["ACME", "GLOBEX"], or write { Sector = "Financials" }'
            )
        for spelling in (s for s in spellings if not (self._names(s) or self._is_left_out(s))):
            cure = suggestion(spelling, filter(None, self._found.markets.names))
            raise RefusalError(f"there are no quotes on {shown(spelling)}; {cure}")
        return tuple(label for spelling in spellings for label in self._names(spelling))

    def _by_column(self, wanted: Mapping[str, Any]) -> tuple[str, ...]:
        known, columns = self._found.markets.names, self._draft.trade_columns
        if (labels := self._selecting(wanted)) is None:
            if lacking := [key for key in wanted if key_of(str(key)) not in columns]:
                raise RefusalError(
                    f"neither the quotes nor the trades have a column {listed(lacking)}; correct it"
                )
            terms = {each.name: each.values for each in self._draft.coordinates}
            fits = (
                np.isin(
                    np.char.upper(columns[key_of(str(key))]),
                    [str(v).upper() for v in as_list(values)],
                )
                for key, values in wanted.items()
            )
            is_kept = np.logical_and.reduce(list(fits))
            labels = terms[NAME][is_kept].tolist() if NAME in terms else known[: is_kept.any()]
        if (
            not (found := tuple(label for label in known if label in labels))
            and NAME not in self._draft.overrides
        ):
            said = ", ".join(f"{key} = {shown(value)}" for key, value in wanted.items())
            raise RefusalError(f"no name has {said}; correct it, or list its names")
        return found

    def _party(self, label: str) -> Meant:
        names, currency = self._names(label), self._codes.get(label.upper())
        if names and currency is not None:
            cure = f'give the name a group of its own, as in [groups] Issuer = ["{label}"]'
            raise RefusalError(f"{label} is both a name and a currency; {cure}")
        if label.upper() in self.groups:
            return Meant(self.groups[label.upper()], None, True)
        if names or self._is_left_out(label):
            return Meant(names, None)
        if currency is not None:
            return Meant(None, currency)
        known = [
            *filter(None, self._found.markets.names),
            *self._draft.table("groups"),
            *self._codes,
        ]
        raise RefusalError(
            f"{shown(label)} is no name, group or currency here; {suggestion(label, known)}"
        )

    def meant(self, name: str) -> Meant:
        address, plain = split_address(name)
        first, _, code = address.rpartition(".")
        if first and code.upper() in self._codes and not self._names(address):
            if (party := self._party(first)).names is None:
                raise RefusalError(
                    "it has two currencies; write a name or a group before the currency"
                )
            meant = Meant(party.names, self._codes[code.upper()], party.is_group)
        else:
            meant = self._party(address)
        _require_suitable(plain, meant)
        return meant


def _require_suitable(plain: str, meant: Meant) -> None:
    if plain in _OF_NOBODY:
        raise RefusalError(f"{plain} takes no address; remove that")
    if plain in (*_OF_DOMESTIC, *_OF_FOREIGN):
        if meant.names is not None:
            raise RefusalError(f"{plain} is that of a currency; write it as in EUR.{plain}")
        if (meant.currency == 0) != (plain in _OF_DOMESTIC):
            side = "domestic" if plain in _OF_DOMESTIC else "foreign"
            raise RefusalError(
                f"it reaches nothing, since {plain} is that of a {side} currency; address one"
            )
    elif plain in _OF_EITHER or moves_quotes(plain, "foreign"):
        if meant.currency == 0:
            raise RefusalError(
                f"it reaches nothing, since {plain} is that of a foreign currency; address one"
            )
    elif meant.currency is not None:
        cure = "address a name or a group"
        if moves_quotes(plain, "domestic"):
            cure += f", or move a foreign currency's quotes with foreign_{plain}"
        raise RefusalError(f"{plain} is that of a name, in all currencies; {cure}")


def find(found: Gathered, draft: Draft, selecting: Selecting) -> dict[str, Meant]:
    """Whom each addressed parameter is for."""
    names, meant = addressed(draft), {}
    if not (names or draft.table("groups")):
        return {}
    directory, problems = Directory(found, draft, selecting), draft.problems
    in_arrays = {each.name for each in draft.coordinates}
    for name in names if not problems.found else ():
        with problems.at(name):
            meant[name] = directory.meant(name)
            if "/" in name or (name in in_arrays and len(name.split()) > 1):
                cure = "give the name a group with a plain label in [groups], and address that"
                raise RefusalError(f"a cube cannot label an array so; {cure}")
            if name.endswith(f".{DEFAULTS_NOW}") and "book" not in draft.document:
                raise RefusalError(
                    "a default changes the value of trades; add [book], or remove it"
                )
            if name.endswith(f".{DEFAULTS_NOW}") and draft.table("derivatives"):
                raise RefusalError("a default has no [derivatives]; give it a scenario of its own")
    for label, own in draft.names.items():
        for name in (name for name in own if split_address(name)[0]):
            problems.add(
                f"[names.{label}] {name}", f"write it under [parameters], as {label}.{name}"
            )
    problems.raise_any()
    return meant


def defaulting(meant: Mapping[str, Meant]) -> set[str]:
    """The labels of the names that may default, which count even with no trade."""
    own = (each for name, each in meant.items() if name.endswith(f".{DEFAULTS_NOW}"))
    return {label for each in own for label in each.names or ()}


def settle(meant: Mapping[str, Meant], found: Gathered, draft: Draft) -> Addresses:
    """Once the names of the cube are known."""
    labels, reach = found.markets.names, {}
    names: Ints = np.arange(len(labels))
    currencies: Ints = np.ones(len(labels), int)
    if "trades" in draft.readings:
        trades = book.Trades.of(draft.coordinates, found.markets)
        names, currencies = trades.name, trades.currency
    for name, each in meant.items():
        places = (
            None if each.names is None else [k for k, n in enumerate(labels) if n in each.names]
        )
        reach[split_address(name)[0]] = own = Reach(places, each.currency, each.is_group)
        defaults = defaulting(meant) & {*(each.names or labels)}
        if not (own.has(names, currencies).any() or defaults or NAME in draft.overrides):
            draft.problems.add(name, "it reaches no trade; correct its address, or remove it")
    own_values: dict[str, list[int]] = {}
    for spelling, table in draft.names.items():
        for plain in table:
            its = found.spelt.get(spelling.upper(), ())
            own_values.setdefault(plain, []).extend(k for k, n in enumerate(labels) if n in its)
    return Addresses(reach, own_values if reach else {})


def require_agreement(scenario: Scenario, problems: Problems) -> None:
    """Two addresses of one rank must not give a name two values."""
    if not (addresses := scenario.addresses):
        return
    assert scenario.markets is not None
    written, labels = as_written(scenario), scenario.markets.names
    given, implied = written.values, written.is_implied
    names = [n for n in given if split_address(n)[0] and not goes_on_top(split_address(n)[1])]
    for one, other in itertools.combinations(names, 2):
        ours, theirs = addresses.reach_of(one), addresses.reach_of(other)
        is_alike = split_address(one)[1] == split_address(other)[1] and ours.rank == theirs.rank
        if not is_alike or ours.currency != theirs.currency:
            continue
        differ = (
            np.abs(given[one] - given[other]) + np.abs(implied.get(one, 0) - implied.get(other, 0))
            > 0
        )
        for name in sorted({*(ours.names or ())} & {*(theirs.names or ())}):
            above = (
                np.isnan(given[n])
                for n in names
                if split_address(n)[1] == split_address(one)[1]
                and (own := addresses.reach_of(n)).rank[0] > ours.rank[0]
                and own.currency in (None, ours.currency)
                and name in (own.names or ())
            )
            is_settled = name in addresses.own.get(split_address(one)[1], ()) and ours.is_group
            if not is_settled and functools.reduce(np.logical_and, above, differ).any():
                plain = split_address(one)[1]
                cure = f"make them agree, or settle it with {labels[name]}.{plain}"
                problems.add(one, f"{other} gives {labels[name]} another value; {cure}")
                break
