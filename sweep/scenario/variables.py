"""The variables of a scenario: the usual ones, a book's value and measures, and derivatives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from engine.model.changes import HEDGE, Change, Effects
from engine.model.parameters import held, parameter, quote_shift, split_address
from store.schema import CASH, PNL, PNL_DEFAULT, PNL_PARTS, REALISED, VALUES, Variable
from sweep.market.markets import Markets
from sweep.messages.words import suggestion

#: The unit of money where [market] names no domestic currency.
MONEY = "domestic currency"
IMPLIED_JUMP = Variable("implied_gamma_z", "1", "mean jump of FX at default")
_CURVES = (
    Variable("survival", "1", "probability of survival"),
    Variable("foreign_survival", "1", "survival as the foreign currency prices it"),
    Variable("expected_recovery", "1", "expected recovery in the domestic currency"),
    Variable("foreign_expected_recovery", "1", "expected recovery in the foreign currency"),
)
#: These are solved only if `variables` names them.
CURVES = {variable.name: variable for variable in _CURVES}
#: A book's money that needs no other cell, and so has derivatives and errors like a price.
AMOUNTS = ("value", "jump_to_default", "accrued")
BY_TENOR = "_by_tenor"
Derivatives = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Measure:
    #: With {} for the tenor, if it has a variable for each.
    meaning: str
    #: What it does to the cell. One with no change, and no quotes to move, needs no other cell.
    change: Change | None = None
    #: The currency whose quotes it moves by 1 bp: all at once, or one for each variable.
    quotes: str = ""
    of: str = "value"
    units: str = MONEY


_FOR = "change of value for"
MEASURES = {
    "cs01": Measure(f"{_FOR} all domestic quotes up 1 bp", quotes="domestic"),
    "ir01_domestic": Measure(
        f"{_FOR} the domestic curve up 1 bp", Change("domestic_rate_shift_bp", 1)
    ),
    "ir01_foreign": Measure(
        f"{_FOR} the foreign curve up 1 bp", Change("foreign_rate_shift_bp", 1)
    ),
    "recovery01": Measure(f"{_FOR} R0 up 0.01", Change("R0", 0.01)),
    "fx01": Measure(f"{_FOR} z0 up 1%", Change("z0", 0.01, is_relative=True)),
    # To the engine, gamma_z and gamma_z_shift add to an implied jump alike.
    "devaluation01": Measure(f"{_FOR} the jump of FX down 0.01", Change("gamma_z", -0.01)),
    "jump_to_default": Measure(f"{_FOR} a default now"),
    "cs01_by_tenor": Measure(f"{_FOR} the {{}} quote up 1 bp", quotes="domestic"),
    "cs01_foreign": Measure(f"{_FOR} all foreign quotes up 1 bp", quotes="foreign"),
    "cs01_foreign_by_tenor": Measure(f"{_FOR} the foreign {{}} quote up 1 bp", quotes="foreign"),
    "accrued": Measure("accrued premium"),
    "trade_spread": Measure("par spread in the currency of the trade", units="bp"),
    "hedge_by_tenor": Measure("domestic {} protection to buy", quotes="domestic", of=HEDGE),
}
_BOOKED = dict(
    zip(
        (PNL, *PNL_PARTS, PNL_DEFAULT, CASH, REALISED),
        (
            "profit since the previous day",
            "profit from time and coupons",
            "profit from interest rates",
            "profit from the exchange rate",
            "profit from parameters that differ by day",
            "profit from the domestic quotes",
            "profit from the quanto basis",
            "profit from new trades and unwinds",
            "profit from credit events",
            "cash since the previous day",
            "change of the previous day's value under this day's markets",
        ),
        strict=True,
    )
)
#: What "all" meant in release 0.2.0, whose cubes are still those of their scenarios.
FIRST_MEASURES = tuple(MEASURES)[: tuple(MEASURES).index("cs01_by_tenor") + 1]


def names_of(measure: str, market: Markets, *, has_events: bool = False) -> list[str]:
    """Return the names of a measure's variables, such as cs01_1Y and cs01_5Y."""
    if measure == PNL:
        return [PNL, *PNL_PARTS, *([PNL_DEFAULT] if has_events else []), CASH]
    if not measure.endswith(BY_TENOR):
        return [measure]
    tenors = market.tenors(MEASURES[measure].quotes)
    return [f"{measure.removesuffix(BY_TENOR)}_{tenor.replace('-', '')}" for tenor in tenors]


def measure_name(variable: str) -> str:
    """Return cs01_by_tenor for cs01_5Y and its like, and any other name as it is."""
    return re.sub(r"_(\d+[MY]|\d{8})$", BY_TENOR, variable)


def _measure(name: str) -> Measure:
    """Return the measure that one variable holds, with its tenor filled in."""
    if name in _BOOKED:
        return Measure(_BOOKED[name])
    if name in MEASURES:
        tenor = ""
        measure = MEASURES[name]
    else:
        stem, _, tenor = name.rpartition("_")
        measure = MEASURES[stem + BY_TENOR]
    change = Change(quote_shift(tenor, measure.quotes), 1) if measure.quotes else measure.change
    return replace(measure, meaning=measure.meaning.format(tenor), change=change)


def is_change(name: str) -> bool:
    """Return whether a measure's variable is the change of a value under a bump."""
    return _measure(name).change is not None


def is_money(variable: Variable) -> bool:
    """Return whether a variable is an amount, or an amount's derivative, so that trades add up."""
    return not variable.is_repeated and (
        re.match(rf"({MONEY}|[A-Z]{{3}})($| per (?!unit of foreign notional))", variable.units)
        is not None
    )


def is_of_a_trade(variable: Variable) -> bool:
    """Return whether the table of a book shows this variable for each trade."""
    return is_money(variable) or variable.name == "trade_spread"


def derivative(variable: Variable, name: str, unit: str) -> Variable:
    """Return the derivative of a variable by the parameter that has this name and unit."""
    if unit == "1":
        per = f"unit of {name}"
    elif unit.isalpha():
        per = unit
    else:
        per = f"({unit})"
    meaning = f"derivative of {variable.long_name} in {name}"
    return Variable(f"d_{variable.name}_d_{name}", f"{variable.units} per {per}", meaning)


def plain(market: Markets | None, implies_jump: bool, has_book: bool) -> dict[str, Variable]:
    """Return the variables that a scenario has without asking for them."""
    by_name = dict(VALUES)
    codes = {"domestic": market.domestic, "foreign": market.foreign} if market else {}
    for side, code in codes.items():
        if isinstance(code, str):
            for name, variable in by_name.items():
                long_name = variable.long_name.replace(f"the {side} currency", code)
                if long_name != variable.long_name:
                    by_name[name] = replace(variable, long_name=long_name)
    if implies_jump:
        by_name[IMPLIED_JUMP.name] = IMPLIED_JUMP
    if has_book:
        money = market.domestic if market and market.domestic else MONEY
        by_name["value"] = Variable("value", money, "clean value")
    return by_name


def of(
    usual: Mapping[str, Variable], measures: Sequence[str], derivatives: Derivatives
) -> tuple[Variable, ...]:
    """Return all variables: the usual ones, then the measures, and then the derivatives."""
    by_name = dict(usual)
    for name in measures:
        measure = _measure(name)
        units = measure.units.replace(MONEY, usual["value"].units)
        by_name[name] = Variable(name, units, measure.meaning)
    slopes = (
        derivative(by_name[variable], name, parameter(name).unit)
        for variable, names in derivatives.items()
        for name in names
    )
    return *by_name.values(), *slopes


def effects(
    measures: Sequence[str], derivatives: Derivatives, refits_jump: bool = False
) -> Effects:
    """Return, for each measure and derivative, the change to make and the variable that it moves.

    A measure holds the implied jump under a bump of the domestic quotes, even if shocks refit it.
    """
    by_name = {}
    for name in measures:
        measure = _measure(name)
        if change := measure.change:
            if refits_jump and measure.quotes == "domestic":
                change = replace(change, parameter=held(change.parameter))
            by_name[name] = change, measure.of
    for variable, names in derivatives.items():
        for name in names:
            _, plain_name = split_address(name)
            by_name[f"d_{variable}_d_{name}"] = Change(plain_name), variable
    return by_name


def cure_for(name: str, known: Sequence[str], keeps_some: bool = False) -> str:
    """Return what to add to a scenario that has the `known` variables, and lacks this one.

    `keeps_some` says that the scenario lists the variables that it keeps.
    """
    measure = PNL if name in _BOOKED else measure_name(name)
    is_of_a_book = name == "value" or measure in (*MEASURES, PNL)
    if name == PNL_DEFAULT and PNL in known:
        return "it needs [market] events"
    if name == REALISED:
        return "it needs a [book], [market] dates and [samples] history"
    if name in CURVES:
        if keeps_some:
            return f'add "{name}" to variables in the scenario, and run it again'
        return f'put variables = ["all", "{name}"] at the top of the scenario, and run it again'
    if keeps_some and (is_of_a_book or name in (*VALUES, IMPLIED_JUMP.name)):
        return f'add "{name}" to variables in the scenario, and run it again'
    if name == IMPLIED_JUMP.name:
        return 'it needs gamma_z = "implied"'
    if is_of_a_book and "value" not in known:
        return "it needs a [book]"
    if is_of_a_book and not measure.endswith(BY_TENOR):
        return f'add "{measure}" to [book] measures, and run it again'
    return suggestion(name, known)
