"""Parameters for a name, a group or a currency, and what they make of each cell's own."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.parameters import (
    DEFAULTS_NOW,
    Value,
    declared,
    is_shock,
    parameter,
    split_address,
)
from sweep.scenario.dimensions import labelled_today

Values = Mapping[str, Floats]


@dataclass(frozen=True)
class Reach:
    """Whom an address means, by their places among the markets. None stands for all."""

    names: Sequence[int] | None = None
    currency: int | None = None
    is_group: bool = False

    @property
    def rank(self) -> tuple[int, bool]:
        """A name goes over a group, and either goes over itself with no currency."""
        return 0 if self.names is None else 1 if self.is_group else 2, self.currency is not None

    def has(self, names: Ints, currencies: Ints) -> Bools:
        found = (
            np.ones((1,) * names.ndim, bool) if self.names is None else np.isin(names, self.names)
        )
        return found & (currencies == self.currency) if self.currency else found


def is_scale(plain: str) -> bool:
    return plain.endswith("_scale")


def goes_on_top(plain: str) -> bool:
    """Shocks do. Any other parameter takes the place of one with a wider reach."""
    return is_shock(plain) or plain in ("gamma_z_shift", "fx_scale")


def is_stress(name: str) -> bool:
    """Whether a parameter leaves the market as it is today only at its default."""
    plain = split_address(name)[1]
    return declared(name) is not None and (goes_on_top(plain) or plain == DEFAULTS_NOW)


def stresses_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those that move something."""
    return {k: v for k, v in values.items() if is_stress(k) and v != parameter(k).default}


def case_of_today(fixed: Mapping[str, Value], cases: Mapping[str, Mapping[str, Value]]) -> str:
    """One that changes nothing, or else one that is called today and has no stress. Or "".

    A word such as "market" is no change, unless another case is the scenario just as it is written.
    """

    def changes(label: str) -> list[Value]:
        return [
            v for name, v in cases[label].items() if not is_stress(name) and fixed.get(name) != v
        ]

    calm = [label for label, case in cases.items() if not stresses_in({**fixed, **case})]
    calm = calm or [label for label, case in cases.items() if not stresses_in(case)]
    labelled = [] if (place := labelled_today(calm)) is None else [calm[place]]
    unchanged = [label for label in (*labelled, *calm) if not changes(label)]
    from_market = [label for label in calm if all(isinstance(v, str) for v in changes(label))]
    return next(iter((*unchanged, *labelled, *from_market)), "")


def unset(name: str) -> float:
    """The value of an addressed parameter in the cases that do not give it."""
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
    reach: Mapping[str, Reach] = field(default_factory=dict)
    #: For a plain parameter, the names that have their own in [names], which no group replaces.
    own: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.reach)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) if self else {}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Addresses":
        reach = {address: Reach(**own) for address, own in stored.get("reach", {}).items()}
        return cls(reach, stored.get("own", {}))

    def reach_of(self, name: str) -> Reach:
        return self.reach[split_address(name)[0]]

    def resolve(self, given: Values, names: Ints, currencies: Ints) -> Resolved:
        """For cells on these names and in these foreign currencies."""
        values = {name: own for name, own in given.items() if not split_address(name)[0]}
        weights, reached = dict[str, Floats](), dict[str, list[str]]()
        addressed = sorted(given.keys() - values.keys(), key=lambda n: (self.reach_of(n).rank, n))
        for name in addressed:
            plain, reach = split_address(name)[1], self.reach_of(name)
            applies = reach.has(names, currencies) & ~np.isnan(given[name])
            before = values.get(plain, np.zeros((1,) * names.ndim))
            if is_scale(plain):
                values[plain] = before * np.where(applies, given[name], 1.0)
            elif goes_on_top(plain):
                values[plain] = before + np.where(applies, given[name], 0.0)
            else:
                if reach.rank[0] < 2 and plain in self.own:
                    applies = applies & ~np.isin(names, self.own[plain])
                values[plain] = np.where(applies, given[name], before)
                for other in reached.setdefault(plain, [plain]):
                    weights[other] = weights.get(other, 1.0) * ~applies
                reached[plain].append(name)
            weights[name] = applies * 1.0
        for name in addressed:
            if is_scale(plain := split_address(name)[1]):
                weights[name] = weights[name] * values[plain] / given[name]
                weights[plain] = values[plain] / given[plain]
        return Resolved(values, weights)
