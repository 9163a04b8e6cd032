"""What one cell is priced on: one name on one day, in two currencies, with its curves built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

from engine.model.contract import Schedule
from engine.model.market import Curve, Mark, Market, Quote
from sweep.market import conventions

Pillars = tuple[tuple[date, float], ...]


@dataclass(frozen=True)
class Quoted:
    #: As it was written: 5Y and 60M are the same quote.
    tenor: str = field(compare=False)
    maturity: date
    domestic: Mark | None
    foreign: Mark | None

    def to_json(self) -> dict[str, Any]:
        """A par spread is `domestic_bp` or `foreign_bp`. Other quotes are spelt out."""
        stored: dict[str, Any] = {"tenor": self.tenor, "maturity": self.maturity.isoformat()}
        for side, mark in (("domestic", self.domestic), ("foreign", self.foreign)):
            stored[f"{side}_bp"] = mark.value if mark and mark.kind == "par" else None
            if mark and mark.kind != "par":
                stored[side] = dict(vars(mark))
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Quoted":
        def mark(side: str) -> Mark | None:
            if side in stored:
                return Mark(**stored[side])
            return Mark("par", stored[f"{side}_bp"]) if stored[f"{side}_bp"] else None

        end = date.fromisoformat(stored["maturity"])
        return cls(stored["tenor"], end, mark("domestic"), mark("foreign"))


@dataclass(frozen=True)
class Snapshot:
    trade_date: date
    maturity_date: date | None
    quotes: tuple[Quoted, ...]
    #: Discount factors by date.
    domestic_curve: Pillars | None
    foreign_curve: Pillars | None
    #: It matters only through the dates that it gives to contracts.
    roll: str = field(compare=False)
    #: The currencies' codes, which matter only through their holidays.
    domestic: str | None = field(default=None, compare=False)
    foreign: str | None = field(default=None, compare=False)
    #: That of the contracts behind par spreads, which matters only to hedges.
    quote_coupon_bp: float = field(default=Mark.coupon_bp, compare=False)

    @property
    def holidays(self) -> tuple[conventions.Holidays, ...]:
        """Those of the domestic and of the foreign contracts."""
        return conventions.holidays_of(self.domestic), conventions.holidays_of(self.foreign)

    def schedule(self, end: date, side: str) -> Schedule:
        at_home, abroad = self.holidays
        own = at_home if side == "domestic" else abroad
        return conventions.schedule(self.trade_date, end, own, at_home)

    def tenors(self, side: str) -> list[str]:
        return [quoted.tenor for quoted in self.quotes if getattr(quoted, side)]

    def end_of(self, tenor: float) -> date:
        """Where the contract ends that a value of the parameter `maturity` stands for."""
        months = round(12 * tenor)
        return self.maturity_date or conventions.maturity(self.trade_date, months, self.roll)

    def piece_end(self, quoted: Quoted, follows_isda: bool) -> date:
        """Return where a quote's piece of the hazard, or of the implied jump, ends."""
        if follows_isda:
            return quoted.maturity
        return conventions.pillar(quoted.maturity, self.holidays[0])

    def quotes_of(self, side: str, follows_isda: bool = False) -> tuple[Quote, ...]:
        return tuple(
            Quote(
                quoted.tenor,
                self.schedule(quoted.maturity, side),
                conventions.years(self.trade_date, self.piece_end(quoted, follows_isda)),
                replace(mark, coupon_bp=self.quote_coupon_bp) if mark.kind == "par" else mark,
            )
            for quoted in self.quotes
            if (mark := getattr(quoted, side))
        )

    def market(
        self,
        maturities: Sequence[float],
        are_exact: bool,
        implies_jump: bool,
        follows_isda: bool = False,
    ) -> Market:
        """The engine's view, with a contract for each value of the parameter `maturity`.

        Those are standard tenors or, if they `are_exact`, the years to each contract's end.
        """
        today = self.trade_date

        def curve(pillars: Pillars | None) -> Curve | None:
            if pillars is None:
                return None
            times = tuple(conventions.years(today, day) for day, _ in pillars)
            return Curve(times, tuple(discount for _, discount in pillars))

        def contracts(side: str) -> dict[float, Schedule]:
            return {maturity: self.schedule(end, side) for maturity, end in ends.items()}

        ends = {
            m: today + timedelta(round(365 * m)) if are_exact else self.end_of(m)
            for m in maturities
        }
        return Market(
            self.quotes_of("domestic", follows_isda),
            curve(self.domestic_curve),
            curve(self.foreign_curve),
            contracts("domestic"),
            self.quotes_of("foreign", follows_isda) if implies_jump else (),
            foreign_contracts=contracts("foreign") if len(set(self.holidays)) > 1 else {},
        )

    def to_json(self) -> dict[str, Any]:
        def curve(pillars: Pillars | None) -> dict[str, float] | None:
            return {day.isoformat(): discount for day, discount in pillars} if pillars else None

        return {
            "trade_date": self.trade_date.isoformat(),
            "maturity_date": self.maturity_date and self.maturity_date.isoformat(),
            "roll": self.roll,
            "domestic": self.domestic,
            "foreign": self.foreign,
            "quote_coupon_bp": self.quote_coupon_bp,
            "quotes": [quoted.to_json() for quoted in self.quotes],
            "domestic_curve": curve(self.domestic_curve),
            "foreign_curve": curve(self.foreign_curve),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Snapshot":
        day = date.fromisoformat

        def curve(pillars: dict[str, float] | None) -> Pillars | None:
            return tuple((day(key), value) for key, value in pillars.items()) if pillars else None

        return cls(
            day(stored["trade_date"]),
            stored["maturity_date"] and day(stored["maturity_date"]),
            tuple(map(Quoted.from_json, stored["quotes"])),
            curve(stored["domestic_curve"]),
            curve(stored["foreign_curve"]),
            stored.get("roll", "semiannual"),  # the only roll of cubes that name none
            stored.get("domestic"),
            stored.get("foreign"),
            quote_coupon_bp=stored.get("quote_coupon_bp", cls.quote_coupon_bp),
        )
