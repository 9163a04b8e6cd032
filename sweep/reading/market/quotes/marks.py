"""From figures as they are written to what contracts are quoted at."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.market import Mark
from sweep.messages.problems import RefusalError
from sweep.reading.market.files import Faults
from sweep.reading.tables.amounts import POWERS, Amounts, decimal_mean, scaled
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.headings import SCALES
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.spellings import Numbers

MOST_BP = 50_000
#: With no unit, a coupon of 100 can only be in bp and 0.01 a fraction, but 1 is neither.
_HIGHEST_FRACTION, _LOWEST_BP = 0.1, 10


@dataclass(frozen=True)
class Terms:
    """What [market] says of the quotes. None leaves it to the table."""

    coupon_bp: float | None = None
    recovery: float | None = None


def coupon_of(text: str, numbers: Numbers, unit: str, cure: str) -> Decimal:
    """One cell, as a fraction."""
    value, own = numbers.read(text, thousands=unit in ("", "bp"))
    unit = own or (unit if unit in SCALES else "")
    if not unit and _HIGHEST_FRACTION < float(value) < _LOWEST_BP:
        raise RefusalError(f"the coupon {text} has no unit; {cure}")
    return value * SCALES[unit or ("bp" if value >= _LOWEST_BP else "fraction")]


def is_unit_said(figures: Figures, amount: Amounts, columns: Ints) -> Bools:
    """Whether the cell has it, or the user. A heading may be wrong."""
    is_written = np.array(["unit" in use.written for use in figures.description.columns])
    return np.asarray(amount.unit.where(bool) | is_written[columns])


def values_of(
    figures: Figures, kinds: Labels, is_outright: Bools, faults: Faults
) -> tuple[Floats, Labels]:
    """Return spreads in bp and upfronts as fractions, and the units that they had, "" for none.

    A bid and an ask give their mid. A price becomes the upfront that it stands for.
    """
    sides = [
        _side(figures, amount, columns, kinds, is_outright, faults)
        for amount, columns in figures.sides
    ]
    values, powers, units = sides[0]
    _, bid_powers, _ = sides[-1]
    if len(sides) > 1:
        values = decimal_mean(
            figures.amount.value, figures.partners_amount.value, powers, bid_powers
        )
    if (is_price := kinds.where("price".__eq__)).any():
        with np.errstate(over="ignore"):
            upfronts = np.round(1 - values, 12)  # as if it were written out
        values = np.where(is_price, upfronts, values)
    return values, units


def _side(
    figures: Figures,
    amount: Amounts,
    columns: Ints,
    kinds: Labels,
    is_outright: Bools,
    faults: Faults,
) -> tuple[Floats, Ints, Labels]:
    """Scale one side of the quotes (mid, bid or ask), and add the implausible to `faults`.

    Spreads come out in bp, and upfronts and prices as fractions. Returns those values, the powers
    of ten that gave them, and the units as they were written.
    """
    is_upfront, is_price = kinds.where("upfront".__eq__), kinds.where("price".__eq__)
    is_spread = ~is_upfront & ~is_price
    units = amount.unit.otherwise(figures.units(columns))
    has_unit = units.where(bool)
    powers = units.each(lambda unit: POWERS[unit or "bp"], np.int8) + 4 * is_spread
    powers[is_price & ~has_unit] = POWERS["percent"]
    values = scaled(amount.value, powers)

    def fault(where: Bools, what: str) -> None:
        faults.add(where & is_outright, lambda k: f"{figures.text(k, columns)} {what}")

    if is_upfront.any():
        cure = (
            'add (%) to its heading, or say unit = "percent" beside `file`, or "bp" or "fraction"'
        )
        fault(is_upfront & ~has_unit, f"has no unit; {cure}")
        fault(is_upfront & (np.abs(values) >= 1), "is 100 points or more; check its unit")
    if is_price.any():
        cure = 'if par is 1, say unit = "fraction" beside `file`; else check quote_type'
        fault(is_price & ((values <= 0.02) | (values >= 2)), f"is no price near 100; {cure}")
    is_outside = (values <= 0) | (values > MOST_BP)
    fault(is_spread & is_outside, f"must be above 0 and at most {MOST_BP:,} bp")
    if (is_small := is_spread & (values < 1)).any():
        fault(
            is_small & ~is_unit_said(figures, amount, columns),
            "is ambiguous: it may be a fraction or a percentage; say which beside `file`, as in "
            'unit = "fraction", or "percent" or "bp"',
        )
    return values, powers, units


def crossed(figures: Figures) -> Ints:
    """Those whose bid is above their ask."""
    is_alike = figures.units(figures.column).paired(figures.units(figures.partner), _if_equal)
    return np.flatnonzero(
        (figures.partners_amount.value > figures.amount.value) & is_alike.where(bool)
    )


def _if_equal(one: str, other: str) -> str:
    return "equal" if one == other else ""


@dataclass(frozen=True)
class Term:
    """The coupon or the recovery beside each figure, as a fraction. NaN if none can be used."""

    role: str
    values: Floats
    faults: list[tuple[Bools, Labels]]

    @classmethod
    def of(cls, figures: Figures, role: str, currencies: Labels, market: Ints) -> "Term":
        """Read each quote's coupon or recovery, as `role` says, as a fraction.

        The unit of a bare number is guessed from its size. A blank takes the value on which the
        other quotes of its `market` (day, name and currency) agree. What stays unclear is NaN, with
        a fault.
        """
        if not figures.description.positions(role):
            return cls(role, np.full(len(figures), np.nan), [])
        amounts, units = figures.terms(role, currencies)
        written = amounts.value
        is_bare = ~units.where(bool)
        if role == "coupon":
            bare = np.where(written >= _LOWEST_BP, POWERS["bp"], 0)
            is_unclear = is_bare & (written > _HIGHEST_FRACTION) & (written < _LOWEST_BP)
        else:
            bare = np.where(written > 1, POWERS["percent"], 0)
            is_unclear = np.zeros_like(is_bare)
        stated = units.each(lambda unit: POWERS.get(unit, 0), int)
        values = scaled(written, np.where(is_bare, bare, stated))
        is_outside = ~is_unclear & ((values < 0) | (values >= 1))
        values = np.where(is_unclear | is_outside, np.nan, values)
        is_blank = ~amounts.is_filled
        is_unsettled = np.zeros_like(is_blank)
        if is_blank.any():
            lowest, highest = extremes(values, market)
            is_unsettled = is_blank & (lowest < highest)
            values = np.where(is_blank & ~is_unsettled, lowest, values)
        cure = "add (bp) or (%) to its heading, or set quote_coupon_bp"
        causes = {
            f"the coupon has no unit; {cure}": is_unclear,
            f"the {role} must be from 0 to under 100%; correct it": is_outside,
            f"it has no {role}, and other rows differ in it; fill that in": is_unsettled,
        }
        faults = [(where, Labels.constant(why, len(where))) for why, where in causes.items()]
        return cls(role, values, [(amounts.fault.where(bool), amounts.fault), *faults])

    def used(self, given: float | None, usual: float, is_needed: Bools, faults: Faults) -> Floats:
        """Where a quote `is_needed` to have it, and [market] has not `given` it, faults count."""
        if given is not None:
            return np.where(is_needed, given, np.nan)
        for where, why in self.faults:
            faults.add(where & is_needed, why.__getitem__)
        return np.where(is_needed, np.nan_to_num(self.values, nan=usual), np.nan)


def extremes(values: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """The lowest and the highest of each entry's group, or NaN if it has none."""
    distinct, which = np.unique(groups, return_inverse=True)
    lowest, highest = np.full((2, len(distinct)), np.nan)
    np.fmin.at(lowest, which, values)
    np.fmax.at(highest, which, values)
    return lowest[which], highest[which]


def terms_used(
    coupon: Term, recovery: Term, terms: Terms, is_needed: Bools, faults: Faults
) -> tuple[Floats, Floats]:
    """Return the coupon in bp and the recovery of each quote that is no par spread."""
    if terms.coupon_bp is None:
        fractions = coupon.used(None, Mark.coupon_bp * 1e-4, is_needed, faults)
        distinct, which = np.unique(fractions, return_inverse=True)
        coupons_bp = np.array([round(1e4 * fraction, 8) for fraction in distinct.tolist()])[which]
    else:
        coupons_bp = coupon.used(terms.coupon_bp, Mark.coupon_bp, is_needed, faults)
    return coupons_bp, recovery.used(terms.recovery, Mark.recovery, is_needed, faults)


def overruled(
    figures: Figures, coupon: Term, recovery: Term, terms: Terms, among: Bools
) -> Iterator[str]:
    """Yield a note where a key of [market] replaces a different value in the table."""
    keys = (
        ("quote_coupon_bp", coupon, terms.coupon_bp, 1e4),
        ("quote_recovery", recovery, terms.recovery, 1),
    )
    for key, term, given, scale in keys:
        if given is not None:
            differs = among & (np.abs(scale * term.values - given) > 1e-9)
            for k in np.flatnonzero(differs)[:1].tolist():
                heading = figures.sheet.label(figures.description.positions(term.role)[0])
                yield f"{heading} is {figures.cells(term.role)[k]}, but {key} takes its place"
