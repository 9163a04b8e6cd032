"""The class `Price`, which `sweep.price` returns."""

import copy
import math
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from typing import TYPE_CHECKING, Any

from store.schema import DOUBT, VALUES, Doubt, Status

#: Among the attributes of a price: the names of its variables beyond the usual ones.
_FURTHER = "_further_variables"


@dataclass(frozen=True, repr=False)
class Price:
    """The values of one cell, as `price` returns them. They are the cube's variables.

    Attributes:
        par_spread: The par spread in the foreign currency, in bp.
        domestic_spread: The par spread in the domestic currency, in bp.
        basis: The foreign spread less the domestic one, in bp.
        protection_leg: The foreign contract's protection leg, in domestic currency per unit of
            foreign notional.
        annuity: The foreign contract's risky annuity, in the same unit.
        bond_price: The price of the foreign risky zero-coupon bond, in the same unit.
        upfront: The foreign contract's clean upfront at a running coupon of `coupon_bp`, as a
            fraction of its notional. It is positive when the buyer pays.
        domestic_upfront: The domestic contract's upfront, in the same terms.
        error_bp: The estimated numerical error of the less accurate spread, in bp.
        status: An integer, which is 1 for ok and 4 for imprecise.

    Those that a scenario's `variables` leaves out are NaN. `doubt`, which flags suspect market
    data, is an attribute too, and so is any further variable, such as a derivative. Further
    variables also appear in the repr, and in `pandas.DataFrame(prices)`.
    """

    par_spread: float
    domestic_spread: float
    basis: float
    protection_leg: float
    annuity: float
    bond_price: float
    upfront: float
    domestic_upfront: float
    error_bp: float
    status: Status

    def __repr__(self) -> str:
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self))
        return f"Price({', '.join(shown)})"

    if TYPE_CHECKING:  # so is `doubt`, and each further variable, such as a derivative

        def __getattr__(self, name: str) -> float: ...


class _FieldsOfEachPrice:
    """Gives the class its usual fields, and each price its further variables as well.

    pandas makes a row of a dataclass from its fields, and has no other way to learn of columns.
    """

    def __init__(self, usual: Mapping[str, Field[Any]]) -> None:
        self._usual = usual

    def __get__(self, price: Price | None, owner: type) -> Mapping[str, Field[Any]]:
        further = {}
        for name in () if price is None else vars(price).get(_FURTHER, ()):
            further[name] = copy.copy(self._usual["basis"])
            further[name].name, further[name].init = name, False
        return {**self._usual, **further}


Price.__dataclass_fields__ = _FieldsOfEachPrice(Price.__dataclass_fields__)  # type: ignore[assignment]


def price_of(
    values: Mapping[str, float], status: Status, doubt: Doubt, coordinates: Mapping[str, Any]
) -> Price:
    """Return the `Price` of a cell with these variables. Its coordinates become attributes too."""
    price = Price(**{name: values.get(name, math.nan) for name in VALUES}, status=status)
    further = {name: value for name, value in values.items() if name not in VALUES}
    vars(price).update(further, doubt=doubt, **coordinates)
    if further or doubt:
        vars(price)[_FURTHER] = (*further, DOUBT.name) if doubt else tuple(further)
    return price
