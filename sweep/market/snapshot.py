"""One name on one day, with its curves built, as a cube records it and `sweep market` shows it.

Nothing is priced on this form: a pricer takes the rows that `views.look_up` gives.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from engine.model.market import Mark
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

    def tenors(self, side: str) -> list[str]:
        return [quoted.tenor for quoted in self.quotes if getattr(quoted, side)]

    def end_of(self, tenor: float) -> date:
        """Where the contract ends that a value of the parameter `maturity` stands for."""
        months = round(12 * tenor)
        return self.maturity_date or conventions.maturity(self.trade_date, months, self.roll)

    @property
    def headline(self) -> str:
        quotes = ", ".join(f"{q.tenor} {q.domestic}" for q in self.quotes if q.domestic)
        ending = f"; the contract ends on {self.maturity_date}" if self.maturity_date else ""
        return f"{self.trade_date}: {quotes}{ending}"

    def to_json(self) -> dict[str, Any]:
        """Return the quotes and curves as a cube records them, with dates in ISO form."""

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
        """Rebuild a snapshot from `to_json`, with defaults for what older cubes lack."""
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
