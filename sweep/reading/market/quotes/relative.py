"""Read quanto quotes: which figures are some, their values, and those written in the scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.market.quantos import UNITS
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading import values
from sweep.reading.market.files import Faults
from sweep.reading.market.maturities import label_of
from sweep.reading.tables import spellings
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.headings import heading
from sweep.reading.tables.series import is_quanto, is_relative

#: What turns each written unit into that of a kind.
_FACTORS = {
    "bp": {"": 1.0, "bp": 1.0, "percent": 100.0, "fraction": 1e4},
    "%": {"": 1.0, "percent": 1.0, "fraction": 100.0},
    "": {"": 1.0, "percent": 0.01, "fraction": 1.0},
}


def are_marked(figures: Figures) -> Bools:
    """Those whose heading, or whose row's type, says that they are relative."""
    headed = np.array([is_quanto(each, figures.codes) for each in figures.sheet.headings])
    found = headed[figures.column]
    for role in ("kind", "instrument"):
        found = found | figures.cells(role).where(lambda text: is_relative(heading(text)))
    return np.asarray(found)


def are_relative(figures: Figures, currency: Ints) -> Bools:
    """In a table that marks none, all foreign ones are, unless the user gives them a kind."""
    if (is_marked := are_marked(figures)).any():
        return np.asarray(is_marked & (currency != 0))
    is_said = np.array(["kind" in use.written for use in figures.description.columns])
    return np.asarray((currency != 0) & ~is_said[figures.column])


def values_of(figures: Figures, kind: str, is_relative: Bools, faults: Faults) -> Floats:
    """Return the quanto quotes in the unit of their kind, as the mean of any bid and ask.

    A heading's unit counts only if it may be theirs, and not that of outright quotes beside them.
    """
    total = np.zeros(len(figures))
    factors = _FACTORS[UNITS[kind]]
    is_shared = np.isin(figures.column, figures.column[~is_relative]) & (UNITS[kind] != "bp")
    for amount, columns in figures.sides:
        cell_factor, heading_factor = (
            units.each(lambda u: factors.get(u, np.nan))
            for units in (amount.unit, figures.units(columns))
        )
        total += amount.value * np.where(
            amount.unit.where(bool), cell_factor, np.where(is_shared, 1.0, heading_factor)
        )
    faults.add(
        is_relative & np.isnan(total),
        lambda k: (
            f'{figures.text(k, figures.column)} is in bp, and a "{kind}" is not; correct '
            "foreign_quote_type"
        ),
    )
    return total / len(figures.sides)


def doubts(kind: str, relative: Floats, domestic: Floats) -> Iterator[str]:
    """Yield warnings on quanto quotes that seem to have the wrong unit or the wrong sign."""
    is_there = np.isfinite(relative) & np.isfinite(domestic)
    if not len(figures := relative[is_there]):
        return
    if kind == "discount" and 0 < np.abs(figures).max() <= 1:
        what = (
            f"the quanto discounts, of at most {np.abs(figures).max():g}, are read as percentages"
        )
        yield f"{what}; for 20%, write 20"
    if (kind == "difference" and figures.min() > 0) or (
        kind.startswith("discount") and figures.max() < 0
    ):
        yield (
            f'with foreign_quote_type = "{kind}", every foreign quote is above the domestic one, '
            'which is unusual; "difference" is foreign less domestic, and a discount has the '
            "other sign"
        )


@dataclass(frozen=True)
class Written:
    """One figure of [market] foreign_quotes, for all days. None stands for all."""

    value: float = np.nan
    names: Sequence[str] | None = None
    currency: int | None = None
    tenor: str | None = None

    @property
    def rank(self) -> tuple[bool, ...]:
        return tuple(part is not None for part in (self.names, self.currency, self.tenor))


def written(
    given: Any, codes: Sequence[str | None], names: Mapping[str, Sequence[str]], so_far: Written
) -> Iterator[Written]:
    """Yield each quanto quote written in the scenario, with what it applies to.

    `given` is a number, or tables nested by name, currency and tenor in any order.
    """
    if not isinstance(given, Mapping):
        yield replace(so_far, value=values.finite(given))
        return
    for key, inner in given.items():
        if (text := str(key).strip().upper()) in names:
            narrower = replace(so_far, names=names[text])
        elif text in codes[1:]:
            narrower = replace(so_far, currency=codes.index(text))
        elif period := spellings.tenor(text):
            narrower = replace(so_far, tenor=label_of(period))
        else:
            raise RefusalError(
                f"{shown(key)} is no name, foreign currency or tenor here; "
                f"{suggestion(text, names)}"
            )
        yield from written(inner, codes, names, narrower)


def on_all_days(
    figures: Sequence[Written], labels: Sequence[str], tenors: Sequence[str], currencies: int
) -> Floats:
    """Lay the scenario's own quanto quotes out as an array [name, currency, tenor].

    One that is written for a name, currency or tenor overrides one that is written more widely.
    """
    quotes = np.full((len(labels), currencies, len(tenors)), np.nan)
    for each in sorted(figures, key=lambda each: each.rank):
        if each.tenor and each.tenor not in tenors:
            raise RefusalError(
                f"there is no domestic {each.tenor} quote; {suggestion(each.tenor, tenors)}"
            )
        names = [k for k, label in enumerate(labels) if each.names is None or label in each.names]
        its_currencies = [each.currency] if each.currency else range(1, currencies)
        quotes[
            np.ix_(
                names, its_currencies, [k for k, t in enumerate(tenors) if each.tenor in (None, t)]
            )
        ] = each.value
    return quotes
