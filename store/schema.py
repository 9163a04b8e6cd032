"""What a cube holds."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

FORMAT = "quanto-sweep cube"
FORMAT_VERSION = 1
#: The subgroup that has the quotes and curves of a cube of many names or days.
MARKETS = "markets"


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


class Doubt(IntFlag):
    """Why the market data behind a cell may be wrong. It has no bearing on the status."""

    LEAP = 1
    STANDS_STILL = 2
    CARRIED = 4
    RENAMED = 8
    WILD_JUMP = 16
    ESTIMATE = 32
    #: Some of a past move is missing, or has no fit. It is found as the cell is solved.
    UNMOVED = 64

    @property
    def word(self) -> str:
        return "+".join(str(flag.name).lower() for flag in self)


@dataclass(frozen=True)
class Variable:
    name: str
    units: str
    long_name: str
    #: True for a user's variable that lacks an axis, and is shown again at each place along it.
    is_repeated: bool = False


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
PNL, CASH, REALISED = "pnl", "cash", "realised_change"
PNL_PARTS = tuple(
    f"pnl_{part}" for part in ["time", "rates", "fx", "model", "spread", "basis", "trading"]
)
#: A further part, which only a cube with credit events has.
PNL_DEFAULT = "pnl_default"
PROFIT = (PNL, *PNL_PARTS, PNL_DEFAULT, CASH)
#: These have a value in invalid cells too, so that they add up over days with holes.
BOOKED = (*PROFIT, REALISED)
STATUS = Variable("status", "1", "status of the cell")
DOUBT = Variable("doubt", "1", "doubts about the market data of the cell")
#: What `doubt` is where its chunk is not written.
UNKNOWN_DOUBT = 255
#: A cube has this attribute if any cell is in doubt. It differs where their doubts do.
DOUBTS = "doubts"


#: A cube has this attribute, which lists its variables, if it keeps only some.
VARIABLES = "variables"


def parts_of_profit(variables: Collection[str]) -> list[str]:
    """Return those of these variables that are parts of `pnl`, in order."""
    return [name for name in (*PNL_PARTS, PNL_DEFAULT) if name in variables]


def has_meaning(name: str, status: "NDArray[Any]") -> "NDArray[Any]":
    """Where a variable has a value."""
    found: NDArray[Any] = (status == Status.OK) | (status == Status.IMPRECISE)
    return found | (status == Status.INVALID) if name in BOOKED else found


#: The units of an axis of dates. Its values are text such as "2012-05-04", and stored as numbers.
DATES = "days since 1970-01-01"


@dataclass(frozen=True)
class Axis:
    name: str
    values: Sequence[float | str]
    units: str
    long_name: str

    @property
    def is_text(self) -> bool:
        return isinstance(self.values[0], str)

    @property
    def is_dates(self) -> bool:
        return self.units == DATES

    @property
    def is_labels(self) -> bool:
        """Whether its values have no distance between them, as cases and names have none."""
        return self.is_text and not self.is_dates

    def __len__(self) -> int:
        return len(self.values)

    def as_coordinate(self) -> "Coordinate":
        import numpy as np

        values = np.array(self.values, object if self.is_text else None)
        return Coordinate(self.name, (self.name,), values, self.units, self.long_name)


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Values that go with the positions along some axes, such as each trade's notional."""

    name: str
    dimensions: tuple[str, ...]
    values: "NDArray[Any]"
    units: str
    long_name: str

    @property
    def gaps(self) -> int:
        """How many of its values are NaN."""
        return int((self.values != self.values).sum()) if self.values.dtype == float else 0


@dataclass(frozen=True)
class Contents:
    """All that a cube holds but its cells."""

    axes: tuple[Axis, ...]
    attributes: Mapping[str, Any]
    variables: tuple[Variable, ...] = _VALUES
    coordinates: tuple[Coordinate, ...] = ()
    #: The arrays of the subgroup MARKETS.
    markets: tuple[Coordinate, ...] = ()


def attributes_of(item: Variable | Axis | Coordinate) -> dict[str, Any]:
    """Return the attributes to store with an array: its units, meaning, and any flags or gaps."""
    attributes: dict[str, Any] = {"units": item.units, "long_name": item.long_name}
    if item is STATUS:
        attributes["flag_values"] = [int(status) for status in Status]
        attributes["flag_meanings"] = " ".join(status.word for status in Status)
    if item is DOUBT:
        attributes["flag_masks"] = [int(flag) for flag in Doubt]
        attributes["flag_meanings"] = " ".join(flag.word for flag in Doubt)
    if isinstance(item, Coordinate) and (gaps := item.gaps):  # any others are damage
        attributes["gaps"] = gaps
    return attributes


class StoreError(Exception):
    """A problem with a cube, worded for its user."""

    #: 2 if the user named the wrong thing, 1 if the storage is at fault.
    exit_status = 2
