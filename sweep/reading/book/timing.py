"""When a trade was made, starts and ends."""

import contextlib
from datetime import date, timedelta

from engine.model.calendar import calendar_with
from sweep.market import conventions
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.reading.book import words
from sweep.reading.book.against import Against
from sweep.reading.book.blotter import Blotter
from sweep.reading.market.maturities import Maturities, Period, end_of, require_in_reach
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.sheets import cell
from sweep.reading.tables.spellings import is_date

_AT_ONCE = ("spot", "today", "t", "t0", "t1")
#: An end that was moved off a weekend or a holiday is this near to the scheduled one.
_ADJUSTMENT = timedelta(days=4)


class Timing:
    def __init__(self, blotter: Blotter, market: Against) -> None:
        """Prepare to read a blotter's dates, with one order of day and month for all columns."""
        self._blotter, self._market, self._today = blotter, market, market.today
        sheet, ends = blotter.sheet, blotter.at("maturity")
        roles = ("traded", "start", "closed", "maturity")
        self._positions = [k for role in roles for k in blotter.roles.get(role, ())]
        days = [text for position in self._positions for text in blotter.texts(position)]
        # The year is there to place years of two digits.
        self._dates = sheet.dates(days, self._today.year - 30)
        unit = sheet.headings[ends].unit
        self._maturities = Maturities(sheet, blotter.texts(ends), self._today, unit, False)
        self._ends: dict[tuple[str, ...], date] = {}

    def _days(self, position: int, text: str) -> list[date]:
        """Return every day that a cell may stand for, or only today if that is one of them."""
        if words.bare(text) in _AT_ONCE:
            return [self._today]
        try:
            days = self._dates.candidates(text)
        except RefusalError:
            cure = self._blotter.cure(position, "write one such as 2017-06-20")
            what = f"{self._blotter.heading(position)} {shown(text)} is not a date"
            raise RefusalError(f"{what}; {cure}") from None
        return [self._today] if self._today in days else days

    def _day_after(self, limit: date, position: int, text: str) -> date | None:
        """The day in a cell, if it is after the limit. It may be ambiguous if it is not."""
        return self._dates.read(text) if self._days(position, text)[-1] > limit else None

    def closed_on(self, row: Row) -> date | None:
        """Return the day on which a trade was unwound or terminated before its end, or None.

        One that is no later than the first day that counts is given as that day.
        """
        since = self._market.since
        for position, text in self._blotter.stated(row, "closed"):
            day = self.day_in(position, text)
            with contextlib.suppress(RefusalError):  # it is said where the trade is read
                is_at_the_end = "termination" in self._blotter.sheet.headings[position].words
                if day >= self.end(row) - _ADJUSTMENT * is_at_the_end and day > since:
                    return None
            return day
        return None

    def day_in(self, position: int, text: str) -> date:
        """Return the day in a cell. One that is no later than the first that counts is that day."""
        return self._day_after(self._market.since, position, text) or self._market.since

    def end(self, row: Row) -> date:
        """Many trades share their dates."""
        dates = tuple(cell(row, position) for position in self._positions)
        if dates not in self._ends:
            self._ends[dates] = self._end(row)
        return self._ends[dates]

    def _end(self, row: Row) -> date:
        self._require_begun(row)
        when = self._maturities.read(cell(row, self._blotter.at("maturity")))
        if not isinstance(when, date):
            when = self._end_of_tenor(row, when)
        self._require_one_end(row, when)
        return require_in_reach(when, self._today) if when > self._today else when

    def why_ended(self, row: Row) -> str | None:
        """Return why a trade is left out as matured, or None if it is still alive.

        A day's value is that at its end. Over many days, a trade that ends on the first stays.
        """
        try:
            end = self.end(row)
        except RefusalError:  # it is said where the trade is read
            return None
        is_first_day_priced = self._market.has_dates and self._market.since == self._today
        has_ended = end < self._today if is_first_day_priced else end <= self._market.since
        return f"it ended on {end}" if has_ended and end < self._market.unsettled_since else None

    def why_not_begun(self, row: Row) -> str | None:
        """On a single day in the past, the trades of later days are left out."""
        if self._market.has_dates or not self._market.is_past:
            return None
        day = self.traded_on(row)
        return f"it is traded on {day}" if day > self._today else None

    def ends_within_the_days(self, row: Row) -> bool:
        """Whether it lives on some days that count, and has ended by the last."""
        try:
            return self.end(row) <= self._market.last_day and not self.why_ended(row)
        except RefusalError:
            return False

    def traded_on(self, row: Row) -> date:
        """Return the day on which a trade was made.

        If the table does not say, or gives an ambiguous date that is long past, the trade counts as
        there from the market's first day.
        """
        for position, text in self._blotter.stated(row, "traded"):
            days = self._days(position, text)
            if len(days) == 1:
                return days[0]
            if days[-1] > self._market.since:
                return self._dates.read(text)
        return self._market.first_day

    def _require_begun(self, row: Row) -> None:
        """Refuse a trade that starts forward or, with only one day priced, is made after it."""
        first = max(self.traded_on(row), self._today)
        if first > self._today and not self._market.has_dates:
            raise self._not_traded_by_today(first)
        latest_start = date.fromordinal(calendar_with(()).following(first.toordinal() + 1))
        for position, text in self._blotter.stated(row, "start"):
            if day := self._day_after(latest_start, position, text):
                raise RefusalError(
                    f"it starts on {day}, and a forward start is not priced; enter it as two "
                    f"trades from today: this one, and the opposite one that ends on {day}"
                )

    def _not_traded_by_today(self, day: date) -> RefusalError:
        return RefusalError(
            f"it was traded on {day}, and the market is of {self._today}; correct one"
        )

    def _standard_end(self, tenor: Period, day: date) -> date:
        if day < conventions.FIRST_DATE:
            raise self._not_traded_by_today(day)
        roll = self._market.roll if day == self._today else conventions.roll_on(day)
        return end_of(tenor, day, roll)

    def _end_of_tenor(self, row: Row, tenor: Period) -> date:
        """Return the standard end date of a tenor, from the trade's day or else from today."""
        for position, text in self._blotter.stated(row, "traded"):
            day, *other_days = self._days(position, text)
            return self._standard_end(tenor, self._dates.read(text) if other_days else day)
        end = self._standard_end(tenor, self._today)
        for position, text in self._blotter.stated(row, "start"):
            starts = (min(day, self._today) for day in self._days(position, text))
            if any(self._standard_end(tenor, start) != end for start in starts):
                raise RefusalError(
                    f"its tenor may count from today or from its start, {text}; give its end "
                    "date, or add a column Trade Date"
                )
        return end

    def _require_one_end(self, row: Row, end: date) -> None:
        """Refuse a trade with a second, different end date, such as an option's expiry."""
        for position, text in list(self._blotter.stated(row, "maturity"))[1:]:
            if not is_date(text):
                continue
            days = self._blotter.sheet.dates([text], self._today.year).candidates(text)
            if all(abs(day - end) > _ADJUSTMENT for day in days):
                cure = self._blotter.cure(position, "correct one")
                what = f"it ends on {end}, but {self._blotter.heading(position)} is {text}"
                raise RefusalError(f"{what}; {cure}")
