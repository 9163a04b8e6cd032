"""How much of a trade is left: its notional, less what was unwound, times its factor."""

import math
import re
from decimal import Decimal
from functools import cached_property

from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.reading.book.blotter import Blotter
from sweep.reading.book.columns import MULTIPLES, split_multiple
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.headings import SCALES
from sweep.reading.tables.series import SIDES, party_in
from sweep.reading.tables.sheets import cell
from sweep.reading.tables.spellings import Numbers, is_gap

_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
#: Two amounts of one trade that are further apart than this are in different units.
_FAR_APART = 999


class Notionals:
    def __init__(self, blotter: Blotter, codes: tuple[str, ...]) -> None:
        self._blotter, self._codes, sheet = blotter, codes, blotter.sheet
        roles = ("notional", "current", "unwound", "coupon_bp")
        cells = (t for role in roles for k in blotter.roles.get(role, ()) for t in blotter.texts(k))
        #: Coupons and amounts settle each other's decimal mark.
        self.numbers = sheet.numbers(split_multiple(text)[0] for text in cells)
        self._amounts: dict[tuple[int, str, str], float] = {}

    @cached_property
    def _of_upfronts(self) -> Numbers:
        roles = self._blotter.roles
        columns = (*roles.get("upfront", ()), *roles.get("unwind_fee", ()))
        cells = (text for k in columns for text in self._blotter.texts(k))
        return self._blotter.sheet.numbers(split_multiple(text)[0] for text in cells)

    def is_reduced(self, row: Row) -> bool:
        """Whether the row says how much is left."""
        stated = (self._blotter.stated(row, role) for role in ("current", "unwound", "factor"))
        return any(map(list, stated))

    def is_closed(self, row: Row) -> bool:
        """Whether its current notional is 0, which needs no other cell to be in order."""
        digits = (split_multiple(text)[0] for _, text in self._blotter.stated(row, "current"))
        return any(re.fullmatch(r"0+([.,]0+)?", text) for text in digits)

    def left(self, row: Row, currency: str) -> float:
        """Return the notional that remains of a trade, which is 0 if it was unwound in full.

        It may be stated, or follow from amounts unwound and factors. If both, they must agree.
        """
        blotter = self._blotter
        position = self._blotter.at("notional")
        original = self._amount(position, text := cell(row, position), currency)
        if not original:
            raise _not_an_amount(text)
        if blotter.roles.keys().isdisjoint(("current", "unwound", "factor")):
            return original

        # An accountant's format shows 0 as a dash.
        for k in (k for k in blotter.roles.get("current", ()) if cell(row, k) == "-"):
            raise RefusalError(f"{blotter.heading(k)} is a dash, which may be 0; write the amount")

        def beside(role: str) -> list[float]:
            stated = blotter.stated(row, role)
            return [self.part(original, k, text, currency) for k, text in stated]

        current = beside("current")
        unwound = beside("unwound")
        factors = [self._factor(k, text) for k, text in blotter.stated(row, "factor")]
        if unwound and max(unwound) > original:
            raise RefusalError("more is unwound than its notional; correct one of them")
        implied = (original - max(unwound, default=0)) * math.prod(factors)
        candidates = [*current, implied] if implied != original else (current or [original])
        if not all(math.isclose(amount, candidates[0], rel_tol=1e-4) for amount in candidates):
            amounts = " or ".join(f"{amount:,.0f}" for amount in dict.fromkeys(candidates))
            raise RefusalError(
                f"its current notional, and its notional after any unwind and factor, disagree: "
                f"what is left is {amounts}; correct one column, or name it in ignore"
            )
        return candidates[0]

    def before_unwind(self, row: Row, currency: str) -> float:
        position = self._blotter.at("notional")
        factors = (self._factor(k, text) for k, text in self._blotter.stated(row, "factor"))
        return self._amount(position, cell(row, position), currency) * math.prod(factors)

    def upfront(self, row: Row, position: int, currency: str, notional: float) -> float:
        """Return a trade's upfront as an amount, signed as written, or NaN if its cell is blank."""
        heading = self._blotter.sheet.headings[position]
        if is_gap(text := cell(row, position)):
            return math.nan
        for written in (text, heading.text):
            self._require_in(currency, written, "upfront")
        for _, code in self._blotter.stated(row, "upfront_currency"):
            if code.upper() != currency and currency not in SIDES:
                raise _in_another(currency, code, code, "upfront")
        digits, power = (text, 0) if re.search(r"(?i)%|bp", text) else split_multiple(text)
        power = power or next((MULTIPLES[w] for w in heading.words if w in MULTIPLES), 0)
        value, unit = self._of_upfronts.read(digits, thousands=not heading.unit)
        if (unit := unit or heading.unit) in SCALES:
            amount = float(value * SCALES[unit]) * notional
        else:
            amount = float(value * Decimal(10) ** power)
            # An amount under 100, on a notional over 100,000, is more likely a percentage.
            if 0 < abs(amount) < 100 < notional / 1000 and self._are_all_small(position):
                raise RefusalError(
                    f"the upfront {shown(text)} may be in points; add (%) to its heading, or give "
                    "the amount"
                )
        if abs(amount) > 2 * notional:
            raise RefusalError(
                f"the upfront {shown(text)} is far more than the notional; check its unit"
            )
        return amount

    def _are_all_small(self, position: int) -> bool:
        return all(
            len(re.sub(r"[.,]\d*$|\D", "", text)) <= 2 for text in self._blotter.texts(position)
        )

    def part(self, original: float, position: int, text: str, currency: str) -> float:
        """Return an amount that is a part of a notional, or refuse one in another unit."""
        amount = self._amount(position, text.removeprefix("-"), currency)  # the side has the sign
        if amount and not 1 / _FAR_APART < amount / original < _FAR_APART:
            raise RefusalError(
                f"{self._blotter.heading(position)} is {amount:,.10g} beside a notional of "
                f"{original:,.0f}; give both with their unit, as in 4mm"
            )
        return amount

    def _factor(self, position: int, text: str) -> float:
        value, unit = self.numbers.read(text, thousands=False)
        in_percent = "%" in (unit, self._blotter.sheet.headings[position].unit)
        factor = float(value / 100 if in_percent else value)
        if not 0 <= factor <= 1:
            cure = self._blotter.cure(position, "write one from 0 to 1")
            raise RefusalError(f"{shown(text)} is no factor of a notional; {cure}")
        return factor

    def _amount(self, position: int, text: str, currency: str) -> float:
        if (key := (position, text, currency)) not in self._amounts:
            self._amounts[key] = self._read_amount(position, text, currency)
        return self._amounts[key]

    def _read_amount(self, position: int, text: str, currency: str) -> float:
        """Return a notional in full units, with any multiple (mm) in its cell or heading."""
        heading = self._blotter.sheet.headings[position]
        for written in (text, heading.text):
            self._require_in(currency, written, "notional")
        digits, power = split_multiple(text)
        power = power or next((MULTIPLES[w] for w in heading.words if w in MULTIPLES), 0)
        # Nobody trades 10.000 to the thousandth, so in full units that mark is for thousands.
        if not power and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            digits = re.sub("[.,]", "", digits)
        value, unit = self.numbers.read(digits, thousands=True)
        amount = float(value * Decimal(10) ** power)
        if unit or heading.unit == "%" or not 0 <= amount < 1e16:
            raise _not_an_amount(text)
        return amount

    def _require_in(self, currency: str, text: str, amount: str) -> None:
        signs = (code for sign, code in _SIGNS.items() if sign in text and code in self._codes)
        said = party_in(text, self._codes) or next(signs, currency)
        if said != currency and currency not in SIDES:
            raise _in_another(currency, text, said, amount)


def _in_another(currency: str, text: str, said: str, amount: str) -> RefusalError:
    where = f"its {amount} is in {said}" if text == said else f"{shown(text)} says {said}"
    return RefusalError(
        f"the trade is in {currency}, but {where}; give the {amount} in the trade's currency"
    )


def _not_an_amount(text: str) -> RefusalError:
    return RefusalError(
        f"the notional {shown(text)} must be a positive amount, such as 10mm; the side gives the "
        "sign"
    )
