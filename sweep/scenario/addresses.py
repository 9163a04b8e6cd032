"""Parameters for a name, a group or a currency, and what they make of each cell's own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.parameters import (
    DEFAULTS_NOW,
    Value,
    declared,
    goes_on_top,
    is_scale,
    parameter,
    split_address,
)
from sweep.scenario.dimensions import labelled_today

Values = Mapping[str, Floats]


#: How closely an address picks its names. The value of a closer one goes over that of a wider.
_ALL_NAMES, _GROUP, _ONE_NAME = range(3)

UNFIT_LABEL = (
    "this becomes the name of an array in the cube, which can have no space or slash; use a group "
    'whose label has neither, as in [groups] MyBanks = ["Acme Bank"]'
)


@dataclass(frozen=True)
class Target:
    """The names and the currency that an address means, by their places among the markets.

    None stands for all. A cube records these fields under their names.
    """

    names: Sequence[int] | None = None
    currency: int | None = None
    is_group: bool = False

    @property
    def specificity(self) -> int:
        if self.names is None:
            return _ALL_NAMES
        return _GROUP if self.is_group else _ONE_NAME

    @property
    def rank(self) -> tuple[int, bool]:
        """Its precedence: a name goes over a group, and ACME.EUR goes over ACME."""
        return self.specificity, self.currency is not None

    def covers(self, names: Ints, currencies: Ints) -> Bools:
        """Return where a shock to this target applies, given the cells' names and currencies."""
        if self.names is None:
            is_covered = np.ones((1,) * names.ndim, bool)
        else:
            is_covered = np.isin(names, self.names)
        if self.currency:  # every cell has the domestic currency, whose place is 0
            return np.asarray(is_covered & (currencies == self.currency))
        return is_covered


def is_stress(name: str) -> bool:
    """Return whether a parameter is a shock or a default, and so can change today's market."""
    plain = split_address(name)[1]
    return declared(name) is not None and (goes_on_top(plain) or plain == DEFAULTS_NOW)


def stresses_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shocks and defaults among these values that do change the market."""
    return {
        name: value
        for name, value in values.items()
        if is_stress(name) and value != parameter(name).default
    }


def case_of_today(fixed: Mapping[str, Value], cases: Mapping[str, Mapping[str, Value]]) -> str:
    """Return the label of the case that stands for today's market, or "" if none does.

    It has no stress. The first choice is a case that changes nothing, the second one that is called
    today or base, and the third one that changes parameters only to words such as "market".
    """

    def changed_values(label: str) -> list[Value]:
        return [
            value
            for name, value in cases[label].items()
            if not is_stress(name) and fixed.get(name) != value
        ]

    calm = [label for label, case in cases.items() if not stresses_in({**fixed, **case})]
    if not calm:  # the stress may be in [parameters], where every case shares it
        calm = [label for label, case in cases.items() if not stresses_in(case)]
    place = labelled_today(calm)
    called_today = [] if place is None else [calm[place]]
    for label in (*called_today, *calm):
        if not changed_values(label):
            return label
    if called_today:
        return called_today[0]
    for label in calm:
        if all(isinstance(value, str) for value in changed_values(label)):
            return label
    return ""


def unset(name: str) -> float:
    """Return the value of an addressed parameter in the cases that do not give it."""
    plain = split_address(name)[1]
    return parameter(name).default if goes_on_top(plain) else np.nan


@dataclass(frozen=True)
class Resolved:
    #: The plain parameters of every cell.
    values: dict[str, Floats]
    #: For each parameter as it was given, addressed or not: the derivative of the cell's in it.
    weights: dict[str, Floats]


@dataclass(frozen=True)
class Addresses:
    #: The target of each address, such as ACME or ACME.EUR.
    targets: Mapping[str, Target] = field(default_factory=dict)
    #: For a plain parameter, the names that have a value in [names], which no group replaces.
    set_by_name: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.targets)

    def to_json(self) -> dict[str, Any]:
        """Return it as a cube records it."""
        if not self:
            return {}
        fields = asdict(self)
        return {"reach": fields["targets"], "own": fields["set_by_name"]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Addresses":
        targets = {address: Target(**fields) for address, fields in stored.get("reach", {}).items()}
        return cls(targets, stored.get("own", {}))

    def target_of(self, name: str) -> Target:
        """Return the target of an addressed parameter, such as ACME.R0."""
        address, _ = split_address(name)
        return self.targets[address]

    def resolve(
        self, given: Values, names: Ints, currencies: Ints, weighed: Collection[str]
    ) -> Resolved:
        """Fold parameters that are aimed at some names or currencies into one value for each cell.

        The aimed (addressed) values apply from the widest target to the closest. A scale multiplies
        the value so far, another shock adds to it, and any other parameter replaces it. For the
        parameters in `weighed`, the weights give the derivative of the result in each value that
        went into it.
        """
        values = {name: array for name, array in given.items() if not split_address(name)[0]}
        addressed = sorted(
            given.keys() - values.keys(), key=lambda name: (self.target_of(name).rank, name)
        )
        weights: dict[str, Floats] = {}
        # For each plain parameter, those that have given it a value so far.
        sources = {plain: [plain] for plain in weighed}
        for name in addressed:
            _, plain = split_address(name)
            applies = self._applies(name, names, currencies) & ~np.isnan(given[name])
            so_far = values.get(plain, np.zeros((1,) * names.ndim))
            if is_scale(plain):
                values[plain] = so_far * np.where(applies, given[name], 1.0)
            elif goes_on_top(plain):
                values[plain] = so_far + np.where(applies, given[name], 0.0)
            else:
                values[plain] = np.where(applies, given[name], so_far)
                for replaced in sources.get(plain, ()):
                    weights[replaced] = np.where(applies, 0.0, weights.get(replaced, 1.0))
            if plain in weighed:
                sources[plain].append(name)
                weights[name] = applies.astype(float)

        # The derivative of a product in one of its factors is the product of the rest.
        for name in addressed:
            _, plain = split_address(name)
            if is_scale(plain) and plain in weighed:
                weights[name] = weights[name] * values[plain] / given[name]
                weights[plain] = values[plain] / given[plain]
        return Resolved(values, weights)

    def _applies(self, name: str, names: Ints, currencies: Ints) -> Bools:
        """Return which cells an addressed parameter covers, and is not overruled in by [names]."""
        _, plain = split_address(name)
        target = self.target_of(name)
        is_covered = target.covers(names, currencies)
        is_shock_or_scale = is_scale(plain) or goes_on_top(plain)
        if is_shock_or_scale or target.specificity == _ONE_NAME or plain not in self.set_by_name:
            return is_covered
        return is_covered & ~np.isin(names, self.set_by_name[plain])
