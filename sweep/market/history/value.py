"""The markets of many names and days, as arrays. This is also how a cube keeps them."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Floats
from engine.model.market import Mark
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.bootstrap import Convention, Instrument, bootstrap
from sweep.market.data import MarketData, Pillars, Quoted
from sweep.messages.problems import RefusalError

DATE, NAME = "date", "name"
_OF_QUOTES, _OF_CURVES = (DATE, NAME, "currency", "tenor"), (DATE, "currency", "point", "term")
#: Each array's dimensions and meaning. All are floats, and NaN where there is nothing.
ARRAYS = {
    "quote": (_OF_QUOTES, "a spread in bp, or an upfront as a fraction"),
    "coupon_bp": (_OF_QUOTES, "coupon of a quoted spread or an upfront"),
    "recovery": (_OF_QUOTES, "recovery of a quoted spread or an upfront"),
    "quote_fault": (_OF_QUOTES[:3], "place among the reasons why quotes cannot be used"),
    "curve": (_OF_CURVES, "figure, months, days, ordinal of the end or 0, and 1 for a deposit"),
    "curve_fault": (_OF_CURVES[:2], "place among the reasons why there is no curve"),
}


@dataclass(frozen=True)
class CurveKind:
    """What the figures of one currency's curves are."""

    #: That of their instruments, or "discount".
    kind: str
    convention: Convention | None = None


@dataclass(frozen=True, eq=False)
class History:
    days: tuple[date, ...]
    #: One empty name stands for a table that names none.
    names: tuple[str, ...]
    #: The domestic currency, and then each foreign one. None where [market] names none.
    codes: tuple[str | None, ...]
    #: Every tenor or end date that is quoted, and for each currency the places of its own.
    all_tenors: tuple[str, ...]
    tenors_quoted: tuple[tuple[int, ...], ...]
    #: For each currency, the kind of its quotes and of its curves.
    kinds: tuple[str, ...]
    curves: tuple[CurveKind | None, ...]
    reasons: tuple[str, ...]
    #: None for that of each day.
    roll: str | None
    maturity_date: date | None
    quote_coupon_bp: float
    #: Those of ARRAYS that it has, and a way to get each: a cube's are read only if needed.
    stored: tuple[str, ...]
    array: Callable[[str], Floats]
    #: It is the same for the same markets.
    digest: str = ""
    #: What was taken from the tables. A cube does not keep this.
    readings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def domestic(self) -> str | None:
        return self.codes[0]

    @property
    def foreign(self) -> str | None:
        """None also if there are several."""
        return self.codes[1] if len(self.codes) == 2 else None

    def label(self, currency: int) -> str:
        return self.codes[currency] or ("foreign" if currency else "domestic")

    def tenors(self, side: str) -> list[str]:
        quoted = self.tenors_quoted[1:] if side == "foreign" else self.tenors_quoted[:1]
        return [self.all_tenors[k] for k in sorted(set().union(*quoted))]

    def roll_on(self, day: date) -> str:
        return self.roll or conventions.roll_on(day)

    def end_of(self, tenor: str, day: date) -> date:
        if (months := months_of(tenor)) is None:
            return date.fromisoformat(tenor)
        return conventions.maturity(day, months, self.roll_on(day))

    def on(self, day: int) -> "History":
        """One day alone, with nothing of the others."""
        arrays = {name: self.array(name)[day : day + 1] for name in self.stored}
        return replace(self, days=self.days[day : day + 1], array=arrays.__getitem__, readings={})

    def marks(self, day: int, names: Any, currencies: Any) -> Floats:
        """The value, coupon and recovery [..., figure, tenor] of some names' quotes."""
        values = self.array("quote")[day, names, currencies]
        terms = [np.full_like(values, usual) for usual in (self.quote_coupon_bp, Mark.recovery)]
        if "coupon_bp" in self.stored:
            own = (self.array(name)[day, names, currencies] for name in ("coupon_bp", "recovery"))
            terms = [np.where(np.isnan(a), usual, a) for a, usual in zip(own, terms, strict=True)]
        return np.stack([values, *terms], axis=-2)

    def why_unquoted(self, day: int, name: int, currency: int) -> str | None:
        if not np.isnan(fault := self.array("quote_fault")[day, name, currency]):
            return self.reasons[int(fault)]
        if np.isnan(self.array("quote")[day, name, currency]).all():
            return f"the name has no {self.label(currency)} quotes on that day"
        return None

    def pillars(self, day: int, currency: int) -> Pillars | None:
        """None if the model's own rate discounts. Raises RefusalError if the day has no curve."""
        if (terms := self.curves[currency]) is None:
            return None
        if not np.isnan(fault := self.array("curve_fault")[day, currency]):
            raise RefusalError(self.reasons[int(fault)])
        points = [p for p in self.array("curve")[day, currency].tolist() if p[0] == p[0]]
        if terms.convention is None:
            return tuple((date.fromordinal(int(end)), figure) for figure, _, _, end, _ in points)
        instruments = [
            Instrument(
                "deposit" if is_deposit else terms.kind,
                int(months),
                int(days),
                rate,
                date.fromordinal(int(end)) if end else None,
            )
            for rate, months, days, end, is_deposit in points
        ]
        try:
            return bootstrap(self.days[day], instruments, terms.convention)
        except RefusalError:
            what = f"no {self.label(currency)} curve reprices the rates of that day"
            raise RefusalError(f"{what}; check their unit and their tenors") from None

    def market_data(self, day: int, name: int, foreign: int = 1) -> MarketData:
        """One name on one day, in two currencies. Raises RefusalError if it has no such market."""
        if reason := self.why_unquoted(day, name, 0):
            raise RefusalError(reason)
        curves = self.pillars(day, 0), self.pillars(day, foreign)
        return self.market_from(day, foreign, self.marks(day, name, [0, foreign]), curves)

    def market_from(
        self, day: int, foreign: int, marks: Floats, curves: Iterable[Pillars | None]
    ) -> MarketData:
        """`marks` is [domestic or foreign, figure, tenor]."""
        today, kinds, quotes = self.days[day], (self.kinds[0], self.kinds[foreign]), []
        for tenor, both in zip(self.all_tenors, marks.transpose(2, 0, 1).tolist(), strict=True):
            domestic, abroad = map(_mark, kinds, both)
            if domestic or abroad:
                quotes.append(Quoted(tenor, self.end_of(tenor, today), domestic, abroad))
        at_home, elsewhere = curves
        return MarketData(
            today,
            self.maturity_date,
            tuple(sorted(quotes, key=lambda quoted: quoted.maturity)),
            at_home,
            elsewhere,
            self.roll_on(today),
            self.domestic,
            self.codes[foreign],
            self.readings,
            quote_coupon_bp=self.quote_coupon_bp,
        )

    @cached_property
    def _facts(self) -> dict[str, Any]:
        return {
            "dates": [day.isoformat() for day in self.days],
            "names": self.names,
            "currencies": self.codes,
            "tenors": self.all_tenors,
            "tenors_quoted": self.tenors_quoted,
            "quote_types": self.kinds,
            "curves": [kind and asdict(kind) for kind in self.curves],
            "roll": self.roll,
            "maturity_date": self.maturity_date and self.maturity_date.isoformat(),
            "quote_coupon_bp": self.quote_coupon_bp,
            "arrays": self.stored,
        }

    def with_digest(self) -> "History":
        """The wording of a fault, which names a line of a file, does not count."""
        digest = hashlib.sha256(json.dumps(self._facts).encode())
        for name in self.stored:
            values = self.array(name)
            digest.update(np.isnan(values).tobytes())
            digest.update(b"" if name.endswith("fault") else np.nan_to_num(values).tobytes())
        return replace(self, digest=digest.hexdigest()[:32])

    def to_json(self) -> dict[str, Any]:
        """All but the arrays."""
        return self._facts | {"reasons": self.reasons, "digest": self.digest}

    def to_arrays(self) -> tuple[Coordinate, ...]:
        return tuple(
            Coordinate(name, ARRAYS[name][0], self.array(name), "1", ARRAYS[name][1])
            for name in self.stored
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], array: Callable[[str], Floats]) -> "History":
        def curve(kind: str, convention: Mapping[str, Any] | None) -> CurveKind:
            return CurveKind(kind, Convention(**convention) if convention else None)

        return cls(
            tuple(map(date.fromisoformat, stored["dates"])),
            tuple(stored["names"]),
            tuple(stored["currencies"]),
            tuple(stored["tenors"]),
            tuple(map(tuple, stored["tenors_quoted"])),
            tuple(stored["quote_types"]),
            tuple(each and curve(**each) for each in stored["curves"]),
            tuple(stored["reasons"]),
            stored["roll"],
            stored["maturity_date"] and date.fromisoformat(stored["maturity_date"]),
            stored["quote_coupon_bp"],
            tuple(stored["arrays"]),
            cache(array),
            stored["digest"],
        )


def months_of(tenor: str) -> int | None:
    """None for an end date."""
    return int(tenor[:-1]) * {"Y": 12, "M": 1}[tenor[-1]] if tenor[-1] in "YM" else None


def _mark(kind: str, figures: list[float]) -> Mark | None:
    value, coupon_bp, recovery = figures
    if value != value:
        return None
    return Mark(kind, value) if kind == "par" else Mark(kind, value, coupon_bp, recovery)


@dataclass(frozen=True, eq=False)
class Day:
    """One day of a history. Sent to a worker, it takes along none of the others."""

    history: History
    index: int

    def __reduce__(self) -> tuple[Any, ...]:
        return Day, (self.history.on(self.index), 0)
