"""What a cube holds."""

from dataclasses import dataclass
from enum import IntEnum

FORMAT = "quanto-sweep cube"
FORMAT_VERSION = 1


class Status(IntEnum):
    """How far a cell can be trusted. Only OK and IMPRECISE cells have values."""

    PENDING = 0
    OK = 1
    INVALID = 2
    FAILED = 3
    IMPRECISE = 4

    @property
    def word(self) -> str:
        return self.name.lower()


HAS_VALUE = (Status.OK, Status.IMPRECISE)


@dataclass(frozen=True)
class Variable:
    name: str
    units: str
    long_name: str


_PER_NOTIONAL = "domestic currency per unit of foreign notional"
_VALUES = (
    Variable("par_spread", "bp", "par spread in the foreign currency"),
    Variable("domestic_spread", "bp", "par spread in the domestic currency"),
    Variable("basis", "bp", "quanto basis"),
    Variable("protection_leg", _PER_NOTIONAL, "protection leg"),
    Variable("annuity", _PER_NOTIONAL, "risky annuity"),
    Variable("bond_price", _PER_NOTIONAL, "risky zero-coupon bond"),
    Variable("upfront", "fraction of notional", "clean upfront in the foreign currency"),
    Variable("domestic_upfront", "fraction of notional", "clean upfront in the domestic currency"),
    Variable("error_bp", "bp", "estimated error of the less accurate spread"),
)
VALUES = {variable.name: variable for variable in _VALUES}
STATUS = Variable("status", "1", "status of the cell")


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[float | str, ...]
    units: str
    long_name: str

    @property
    def is_text(self) -> bool:
        return isinstance(self.values[0], str)

    def __len__(self) -> int:
        return len(self.values)


class StoreError(Exception):
    """A problem with a cube, worded for its user."""

    #: 2 if the user named the wrong thing, 1 if the storage is at fault.
    exit_status = 2
