"""Credit events: the names that have defaulted, and on what terms their contracts settle."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any


@dataclass(frozen=True)
class CreditEvent:
    day: date
    recovery: float
    #: The day on which protection and the accrued premium are paid.
    settlement: date

    def to_json(self) -> dict[str, Any]:
        return {
            "date": str(self.day),
            "recovery": self.recovery,
            "settlement": str(self.settlement),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "CreditEvent":
        day, settlement = (date.fromisoformat(stored[key]) for key in ("date", "settlement"))
        return cls(day, stored["recovery"], settlement)


#: By the label of the name among the markets.
CreditEvents = Mapping[str, CreditEvent]
