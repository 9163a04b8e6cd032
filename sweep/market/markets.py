"""Quotes, curves and exchange rates, as arrays by day, name, currency and tenor."""

import contextlib
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from datetime import date
from functools import cache, cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.calendar import Calendar
from engine.model.market import Mark
from store.schema import Coordinate
from sweep.market import conventions
from sweep.market.discounting import curves as discounting
from sweep.market.discounting.bootstrap import Convention
from sweep.market.discounting.curves import FX_FORWARD, CurveKind
from sweep.market.snapshot import Pillars, Quoted, Snapshot
from sweep.market.tenors import ends_of
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted

DATE, NAME = "date", "name"
QUOTE_DOUBT, RATE_DOUBT, HOLE = "quote_doubt", "rate_doubt", "hole"
_OF_QUOTES, _OF_CURVES = (DATE, NAME, "currency", "tenor"), (DATE, "currency", "point", "term")
#: Each array's dimensions and meaning. All are floats, and NaN where there is nothing.
ARRAYS = {
    "quote": (_OF_QUOTES, "a spread in bp, or an upfront as a fraction"),
    "coupon_bp": (_OF_QUOTES, "coupon of a quoted spread or an upfront"),
    "recovery": (_OF_QUOTES, "recovery of a quoted spread or an upfront"),
    "quote_fault": (_OF_QUOTES[:3], "place among the reasons why quotes cannot be used"),
    "curve": (_OF_CURVES, "figure, months, days, ordinal of the end or 0, and 1 for a deposit"),
    "curve_fault": (_OF_CURVES[:2], "place among the reasons why there is no curve"),
    # These are there only if they are not 0 throughout.
    QUOTE_DOUBT: (_OF_QUOTES[:3], "doubts about the quotes"),
    RATE_DOUBT: (_OF_CURVES[:2], "doubts about the curve and the exchange rate"),
    HOLE: (_OF_QUOTES[:3], "1 where a name that may default lacks quotes that it usually has"),
    # Only a history has these.
    "zero_quote": ((*_OF_CURVES[:3], "of_quote"), "zero rate, months, days and compounding"),
    "fx": (_OF_CURVES[:2], "price of the currency"),
}
_OF_EVERY_MARKET = ("quote", "coupon_bp", "recovery", "quote_fault", "curve", "curve_fault")


def daily(parameter: str) -> str:
    """The array of a history that has a parameter which comes from the market."""
    return f"daily_{parameter}"


def daily_doubt(parameter: str) -> str:
    """The array of a history that has the doubts about an estimated parameter."""
    return daily(f"doubt_about_{parameter}")


def _described(array: str) -> tuple[tuple[str, ...], str]:
    return ARRAYS.get(array) or (_OF_QUOTES[:3], f"{array.removeprefix(daily(''))} on each day")


@dataclass(frozen=True, eq=False)
class Markets:
    """All that a scenario may read. One name on one day is the smallest case."""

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
    #: The price of each foreign currency [day, currency], if it is given. A cube has it as `z0`.
    fx: Floats | None = None
    #: The tenors that are left out on some day, since their contracts have ended.
    run_out: tuple[str, ...] = ()
    #: The kind that its foreign quotes were written in, if they were relative. They are outright
    #: now.
    quanto: str = ""
    recorded_digest: str = ""

    @classmethod
    def of(cls, arrays: Mapping[str, Floats], **facts: Any) -> "Markets":
        is_quoted = np.asarray(np.isfinite(arrays["quote"]).any(axis=(0, 1)))
        tenors = tuple(tuple(np.flatnonzero(own).tolist()) for own in is_quoted)
        return cls(**facts, tenors_quoted=tenors, stored=tuple(arrays), array=arrays.__getitem__)

    def _with_arrays(self, arrays: Mapping[str, Floats], **changes: Any) -> "Markets":
        made_from_arrays = ("tenors_quoted", "stored", "array", "recorded_digest")
        facts = {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in made_from_arrays
        }
        return Markets.of(arrays, **facts | changes)

    def only(self, names: Sequence[int]) -> "Markets":
        """Return some names, given by their places."""
        arrays = {
            key: self.array(key)[:, names] if NAME in _described(key)[0] else self.array(key)
            for key in self.stored
        }
        return self._with_arrays(arrays, names=tuple(self.names[k] for k in names))

    def as_valued_on(self, dates: Sequence[date]) -> "Markets":
        """Return the quotes and curves of some days of a history, with just their tenors."""
        days = self.place_of([day.toordinal() for day in dates])
        arrays = {key: self.array(key)[days] for key in self.stored if key in _OF_EVERY_MARKET}
        is_quoted = np.asarray(np.isfinite(arrays["quote"]).any(axis=(0, 1, 2)))
        for key in arrays:
            if "tenor" in ARRAYS[key][0]:
                arrays[key] = np.compress(is_quoted, arrays[key], axis=-1)
        return self._with_arrays(
            arrays,
            days=tuple(dates),
            all_tenors=tuple(itertools.compress(self.all_tenors, is_quoted)),
            fx=None if self.fx is None else self.fx[days],
        )

    def having(self, name: str, values: Floats) -> "Markets":
        arrays = {key: self.array(key) for key in self.stored} | {name: values}
        return replace(self, stored=tuple(arrays), array=arrays.__getitem__)

    @cached_property
    def ordinals(self) -> Ints:
        return np.array([day.toordinal() for day in self.days])

    @cached_property
    def place_of_day(self) -> dict[int, int]:
        """The place of each day, by its ordinal."""
        return {day: place for place, day in enumerate(self.ordinals.tolist())}

    @cached_property
    def rows_looked_up(self) -> dict[Hashable, Any]:
        """The single rows that `views.look_up` has made of it."""
        return {}

    @cached_property
    def is_quoted(self) -> Bools:
        """Where a name has any quote that can be used [day, name, currency]."""
        return np.asarray(np.isfinite(self.array("quote")).any(axis=-1))

    def place_of(self, ordinals: Any) -> Ints:
        return np.asarray(np.searchsorted(self.ordinals, ordinals))

    @property
    def size(self) -> int:
        return len(self.days) * len(self.names)

    @property
    def headline(self) -> str:
        days, codes = self.days, " and ".join(map(self.label, range(len(self.codes))))
        span = f"{counted(len(days), 'day')} from {days[0]} to {days[-1]}"
        return f"{counted(len(self.names), 'name')} on {span if days[1:] else days[0]}, in {codes}"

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

    def calendar(self, currency: int) -> Calendar:
        return conventions.calendar_of(self.codes[currency])

    def roll_on(self, day: date) -> str:
        return self.roll or conventions.roll_on(day)

    def on(self, days: Ints) -> "Markets":
        """Some days, by their places, with nothing of the others. It can be sent to a worker."""
        arrays = {name: self.array(name)[days] for name in self.stored}
        kept = tuple(self.days[day] for day in days.tolist())
        return replace(self, days=kept, array=arrays.__getitem__, fx=None)

    def marks(self, day: Any, names: Any, currencies: Any) -> Floats:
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

    def pillars(self, day: int, currency: int, today: date | None = None) -> Pillars | None:
        """Build the discount curve of one day and currency, as dates and discount factors.

        With `today`, the same quotes are read as if quoted on that date. Returns None if the
        currency has no curve, so that the model's own rate discounts. Raises RefusalError if this
        day's is missing or cannot be built.
        """
        if (terms := self.curves[currency]) is None:
            return None
        if not np.isnan(fault := self.array("curve_fault")[day, currency]):
            raise RefusalError(self.reasons[int(fault)])
        # Rows of padding are NaN, which is not equal to itself.
        points = [p for p in self.array("curve")[day, currency].tolist() if p[0] == p[0]]
        today, pillars = today or self.days[day], None
        if terms.kind == FX_FORWARD:
            pillars = discounting.of_forwards(today, points, self.pillars(day, 0, today) or ())
        elif terms.convention:
            with contextlib.suppress(RefusalError):
                pillars = discounting.of_instruments(today, points, terms)
        elif today == self.days[day]:
            pillars = discounting.of_discounts(points)
        else:
            quotes = self.array("zero_quote")[day, currency].tolist()
            pillars = discounting.of_zero_quotes(today, points, quotes)
        if not pillars:
            what = f"no {self.label(currency)} curve reprices the rates of that day"
            raise RefusalError(f"{what}; check their unit and their tenors")
        return pillars

    def snapshot(self, day: int, name: int, foreign: int = 1) -> Snapshot:
        """Return one name on one day, in two currencies. Raises RefusalError if there is none."""
        if reason := self.why_unquoted(day, name, 0):
            raise RefusalError(reason)
        ends = ends_of(self.all_tenors, self.ordinals[day : day + 1], self.roll)[0].tolist()
        at_home, abroad = (self.marks(day, name, currency).T.tolist() for currency in (0, foreign))
        quotes = []
        for k, tenor in enumerate(self.all_tenors):
            marks = _mark(self.kinds[0], *at_home[k]), _mark(self.kinds[foreign], *abroad[k])
            if any(marks):
                quotes.append(Quoted(tenor, date.fromordinal(ends[k]), *marks))
        return Snapshot(
            trade_date=self.days[day],
            maturity_date=self.maturity_date,
            quotes=tuple(sorted(quotes, key=lambda quoted: (quoted.maturity, not quoted.domestic))),
            domestic_curve=self.pillars(day, 0),
            foreign_curve=self.pillars(day, foreign),
            roll=self.roll_on(self.days[day]),
            domestic=self.domestic,
            foreign=self.codes[foreign],
            quote_coupon_bp=self.quote_coupon_bp,
        )

    @cached_property
    def only_snapshot(self) -> Snapshot | None:
        """Its one market, if it has one name, one day and two currencies, and no fault in those."""
        if self.size > 1 or len(self.codes) > 2 or np.isfinite(self.array("quote_fault")).any():
            return None
        with contextlib.suppress(RefusalError):
            return self.snapshot(0, 0)
        return None

    @cached_property
    def _facts(self) -> dict[str, Any]:
        """Return the labels and conventions of the markets, as JSON can hold them."""
        return {
            "dates": [day.isoformat() for day in self.days],
            "names": self.names,
            "currencies": self.codes,
            "tenors": self.all_tenors,
            "tenors_quoted": self.tenors_quoted,
            "quote_types": self.kinds,
            "curves": [kind and _curve_to_json(kind) for kind in self.curves],
            "roll": self.roll,
            "maturity_date": self.maturity_date and self.maturity_date.isoformat(),
            "quote_coupon_bp": self.quote_coupon_bp,
            "arrays": self.stored,
        }

    @cached_property
    def digest(self) -> str:
        """Return a hash of the labels and the arrays, by which to tell equal markets.

        Only the places of faults count, since their wording names a line of a file.
        """
        if self.recorded_digest:
            return self.recorded_digest
        digest = hashlib.sha256(json.dumps(self._facts).encode())
        for name in self.stored:
            values = self.array(name)
            digest.update(np.isnan(values).tobytes())
            digest.update(b"" if name.endswith("fault") else np.nan_to_num(values).tobytes())
        return digest.hexdigest()[:32]

    def under_former_conventions(self) -> "Markets":
        """Return them with the conventions by which release 0.2.0 built its curves."""
        curves = tuple(kind and replace(kind, convention=kind.former) for kind in self.curves)
        return self if curves == self.curves else replace(self, curves=curves)

    def to_json(self) -> dict[str, Any]:
        """Return all but the arrays, as an attribute of a cube."""
        return self._facts | {"reasons": self.reasons, "digest": self.digest}

    def to_arrays(self, prefix: str = "") -> list[Coordinate]:
        """Return the arrays as a cube keeps them, with a prefix on every name and dimension."""
        coordinates = []
        for name in self.stored:
            dimensions, meaning = _described(name)
            prefixed = tuple(prefix + dimension for dimension in dimensions)
            coordinates.append(Coordinate(prefix + name, prefixed, self.array(name), "1", meaning))
        return coordinates

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], array: Callable[[str], Floats]) -> "Markets":
        """Rebuild the markets that a cube recorded. `array` loads an array when it is needed."""
        return cls(
            days=tuple(map(date.fromisoformat, stored["dates"])),
            names=tuple(stored["names"]),
            codes=tuple(stored["currencies"]),
            all_tenors=tuple(stored["tenors"]),
            tenors_quoted=tuple(map(tuple, stored["tenors_quoted"])),
            kinds=tuple(stored["quote_types"]),
            curves=tuple(each and _curve_from_json(**each) for each in stored["curves"]),
            reasons=tuple(stored["reasons"]),
            roll=stored["roll"],
            maturity_date=stored["maturity_date"] and date.fromisoformat(stored["maturity_date"]),
            quote_coupon_bp=stored["quote_coupon_bp"],
            stored=tuple(stored["arrays"]),
            array=cache(array),
            recorded_digest=stored["digest"],
        )


def _curve_to_json(curve: CurveKind) -> dict[str, Any]:
    return {"kind": curve.kind, "convention": curve.convention and asdict(curve.convention)}


def _curve_from_json(kind: str, convention: Mapping[str, Any] | None) -> CurveKind:
    return CurveKind(kind, Convention(**convention) if convention else None)


def holding(one: Snapshot) -> Markets:
    """Return `Markets` of one day, one name and two currencies, from a snapshot of them."""
    # The figures are [quote or coupon or recovery, day, name, currency, tenor].
    figures, kinds = np.full((3, 1, 1, 2, len(one.quotes)), np.nan), ["par", "par"]
    for k, quoted in enumerate(one.quotes):
        for currency, mark in enumerate((quoted.domestic, quoted.foreign)):
            if mark:
                kinds[currency], figures[0, 0, 0, currency, k] = mark.kind, mark.value
            if mark and mark.kind != "par":
                figures[1:, 0, 0, currency, k] = mark.coupon_bp, mark.recovery
    curves = one.domestic_curve, one.foreign_curve
    # The points are [day, currency, pillar, field]. A discount factor needs only its end date.
    points = np.full((1, 2, max(len(curve or ()) for curve in curves), 5), np.nan)
    for currency, curve in enumerate(curves):
        for k, (end, discount) in enumerate(curve or ()):
            points[0, currency, k] = discount, 0, 0, end.toordinal(), 0
    arrays = dict(zip(("quote", "coupon_bp", "recovery"), figures, strict=True))
    arrays |= {"quote_fault": np.full((1, 1, 2), np.nan), "curve": points}
    return Markets.of(
        arrays | {"curve_fault": np.full((1, 2), np.nan)},
        days=(one.trade_date,),
        names=("",),
        codes=(one.domestic, one.foreign),
        all_tenors=tuple(quoted.tenor for quoted in one.quotes),
        kinds=tuple(kinds),
        curves=tuple(CurveKind("discount") if curve else None for curve in curves),
        reasons=(),
        roll=one.roll,
        maturity_date=one.maturity_date,
        quote_coupon_bp=one.quote_coupon_bp,
    )


def _mark(kind: str, value: float, coupon_bp: float, recovery: float) -> Mark | None:
    if math.isnan(value):
        return None
    return Mark(kind, value) if kind == "par" else Mark(kind, value, coupon_bp, recovery)
