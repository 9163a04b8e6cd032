"""The trades of a report, at the one cell that stands for today; and tables of their money."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.model.arrays import Ints
from store.cube import Cube
from store.schema import HAS_VALUE, PNL, REALISED, Status
from sweep.analysis.parts import Part, fixed_text, with_unit
from sweep.analysis.selection import MOST_READ, Pairs, Selection
from sweep.analysis.subtotals import labels_of
from sweep.analysis.today import why_not_today
from sweep.book.terms import (
    CASH_BALANCE,
    CDS,
    DOMESTIC_AMOUNT,
    FOREIGN,
    FX_FORWARD,
    PRODUCT,
    TRADE,
    TRADED,
    UNWOUND,
    UNWOUND_ON,
    without_step,
)
from sweep.figures.labels import marked, told_apart
from sweep.market.markets import NAME
from sweep.messages.words import counted, listed
from sweep.report.blocks import Table
from sweep.scenario.variables import is_money
from sweep.views.tables import HOLE, entry

_TERMS = ("side", "maturity_date", TRADED, UNWOUND_ON, FOREIGN)
#: A table keeps so many of the largest rows by each of its leading variables.
_MOST_ROWS, _LONGEST_LABEL = 20, 60
LEADING, _SPREAD = ("value", PNL, "cs01"), "trade_spread"


def text_of(part: Part, name: str, place: int = 0) -> str:
    """One cell's figure, as `slice` prints it."""
    k = [variable.name for variable in part.variables].index(name)
    status, doubt = int(part.status.flat[place]), int(part.doubt.flat[place])
    return entry(part.variables[k], float(part.values[k].flat[place]), status, doubt)


def rounded(amount: float, part: Part) -> str:
    """For a headline, with the marks of a part of one cell."""
    text, status = f"{amount:z,.{0 if abs(amount) >= 1000 else 2}f}", part.status.item()
    if status in HAS_VALUE:
        return marked(text, status, part.doubt.item())
    return marked(text, Status.OK, part.doubt.item()) + HOLE  # only a profit has an amount then


def _money(cube: Cube) -> list[str]:
    own = (name for name, variable in cube.variables.items() if is_money(variable))
    return [name for name in own if not name.startswith("d_") and name != REALISED]


class Book:
    def __init__(self, cube: Cube, chosen: Pairs) -> None:
        self.cube, self.money = cube, _money(cube)
        #: All that is chosen.
        self.selection = Selection.of(cube, self.money, chosen)
        self.trade = [axis.name for axis in cube.axes].index(TRADE)
        self.places = {d: self.selection.usual(d) for d in range(len(cube.axes)) if d != self.trade}
        self.not_today = list(dict.fromkeys(why_not_today(cube, self.places)))

    def along(self, *dimensions: int, name: str = "value") -> Selection:
        """Return the book's total along these dimensions, with every other axis at today."""
        selection = replace(self.selection, names=(name,), summed=(self.trade,))
        for d, place in self.places.items():
            selection = selection if d in dimensions else selection.fixing(d, place)
        return selection

    @cached_property
    def trades(self) -> Part:
        names = (*self.money, *({_SPREAD} & self.cube.variables.keys()))
        return replace(self.along(), names=names, summed=()).read(MOST_READ)

    @cached_property
    def total(self) -> Part:
        return self.trades.total(self.trade)

    @property
    def count(self) -> int:
        return len(self.trades.axes[self.trade])

    @property
    def is_part(self) -> bool:
        return self.count < len(self.cube.axes[self.trade])

    @property
    def held(self) -> str:
        return fixed_text(
            [self.trades.axes[d] for d in self.places if not self.cube.axes[d].is_dates]
        )

    @cached_property
    def terms(self) -> dict[str, Any]:
        along = (each for each in self.trades.coordinates if each.dimensions == (TRADE,))
        return {each.name: each.values for each in along}

    def amounts(self, name: str) -> Any:
        """Return each trade's amount of this variable."""
        return self.trades.values[self.money.index(name)].ravel()

    def total_of(self, trades: Ints) -> Part:
        part = self.trades
        status, doubt = (flags.take(trades, self.trade) for flags in (part.status, part.doubt))
        values = [array.take(trades, self.trade) for array in part.values]
        return replace(part, values=values, status=status, doubt=doubt).total(self.trade)

    def groups(self, label: str) -> dict[str, Ints]:
        distinct, places = np.unique(self.terms[label].astype(str), return_inverse=True)
        return {own: np.flatnonzero(places == k) for k, own in enumerate(distinct.tolist())}

    @property
    def labels(self) -> list[str]:
        """Return the labels of trades that give subtotals, with the reference name first."""
        varying = [
            k
            for k in labels_of(self.cube)
            if without_step(k) not in _TERMS and len({*self.terms[k]}) > 1
        ]
        return sorted(varying, key=lambda label: label != NAME)

    def lacking(self) -> str:
        """Return a remark on which trades have no value, and on what the others add up to."""
        values = self.amounts("value")
        ids = self.trades.axes[self.trade].values
        unvalued = [ids[k] for k in np.flatnonzero(np.isnan(values)).tolist()]
        if not unvalued or len(unvalued) == self.count:
            return ""
        sum_of_rest = f"The others add up to {np.nansum(values):z,.2f}."
        which = f"{counted(len(unvalued), 'trade')}: {listed(unvalued, 5)}"
        return f"There is no value for {which}. {sum_of_rest}"

    def header(self, names: Sequence[str]) -> list[str]:
        return [with_unit(name, self.cube.variables[name].units) for name in names]

    def _largest(self, groups: Mapping[str, Ints], names: Sequence[str]) -> list[str]:
        """Return the groups that are largest by any leading variable, in the order of the first."""
        labels = list(groups)
        leading = [n for n in LEADING if n in names] or names
        totals = [
            [self.amounts(name)[trades].sum() for trades in groups.values()] for name in leading
        ]
        sizes = np.nan_to_num(np.abs(totals), nan=np.inf)
        if leading is names:
            sizes = sizes.sum(axis=0, keepdims=True)
        orders = np.argsort(-sizes, axis=1, kind="stable")
        most = len(labels) if len(labels) <= 1.5 * _MOST_ROWS else _MOST_ROWS
        kept = {*orders[0, :most].tolist(), *orders[1:, : most // 2].ravel().tolist()}
        return [labels[k] for k in orders[0].tolist() if k in kept]

    def table(
        self, heading: str, groups: Mapping[str, Ints], names: Sequence[str], has_total: bool = True
    ) -> Table:
        """Return a table of the largest groups of trades, then of the rest and of the total."""
        kept = self._largest(groups, names)
        rows = dict(zip(told_apart(kept, _LONGEST_LABEL), map(groups.get, kept), strict=True))
        lines: list[tuple[str, Any]] = list(rows.items())
        left_out = [trades for label, trades in groups.items() if label not in {*kept}]
        if has_total and left_out:
            lines.append((f"the other {len(left_out):,}", np.concatenate(left_out)))
        if has_total:
            lines.append(("total of this part" if self.is_part else "total", np.arange(self.count)))
        totals = [(label, self.total_of(trades)) for label, trades in lines]
        cells = [[label, *(text_of(total, name) for name in names)] for label, total in totals]
        remark = f"The {len(kept)} largest of {len(groups):,}." if left_out else ""
        return Table([heading, *self.header(names)], cells, remark, has_total=has_total)

    def totals(self, names: Sequence[str]) -> Table:
        """Return a table of the book's total of each of these variables, with its meaning."""
        rows = [
            [name, self.cube.variables[name].long_name, text_of(self.total, name)] for name in names
        ]
        amount = (
            f"{'this part' if self.is_part else 'total'} [{self.cube.variables[names[0]].units}]"
        )
        return Table(["measure", "meaning", amount], rows, labels=2)

    def _described(self, trade: int) -> str:
        """Return a trade's terms in words: its side, notional, coupon and maturity."""
        term = {name: values[trade] for name, values in self.terms.items()}
        size = f"{term['side']} {term['notional']:,.15g} {term['currency']}"
        product = term.get(PRODUCT) if DOMESTIC_AMOUNT in term else CDS
        if product == CASH_BALANCE:
            sign = "" if term["side"] == "buy" else "-"
            return f"cash: {sign}{term['notional']:,.15g} {term['currency']}"
        if product == FX_FORWARD:
            against = abs(term[DOMESTIC_AMOUNT])
            price = (
                f" for {against:,.15g} {self.cube.variables[self.money[0]].units}"
                if against
                else ""
            )
            return f"FX forward: {size}{price} on {term['maturity_date']}"
        terms = f"{size} at {term['coupon_bp']:g} bp to {term['maturity_date']}"
        for name, day in term.items():
            if without_step(name) == UNWOUND_ON and day:
                terms += f", {term[name.replace(UNWOUND_ON, UNWOUND)]:,.15g} unwound on {day}"
        return f"{term[NAME]}: {terms}" if NAME in term else terms

    def of_trades(self) -> Table:
        """Return a table of the largest trades, with their terms, amounts and any par spread."""
        names = [name for name in LEADING if name in self.money] or self.money[:3]
        ids = map(str, self.trades.axes[self.trade].values)
        groups = {label: np.array([place]) for place, label in enumerate(ids)}
        table = self.table(TRADE, groups, names)
        listed_trades = [groups[label].item() for label in self._largest(groups, names)]
        spread_names = [_SPREAD] if _SPREAD in self.cube.variables else []
        rows = []
        for row, (label, *amounts) in enumerate(table.rows):
            if row < len(listed_trades):
                trade = listed_trades[row]
                terms = self._described(trade)
                spreads = [text_of(self.trades, name, trade) for name in spread_names]
            else:  # the last rows are totals, which have neither terms nor a spread
                terms = ""
                spreads = [""] * len(spread_names)
            rows.append([label, terms, *amounts, *spreads])
        header = [TRADE, "terms", *self.header([*names, *spread_names])]
        return replace(table, header=header, rows=rows, labels=2)
