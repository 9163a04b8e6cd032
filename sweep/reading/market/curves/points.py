"""From the figures of a table of rates to the points of curves."""

import re
from datetime import date
from functools import partial

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.market import conventions
from sweep.market.discounting.curves import SIMPLE, discount_of
from sweep.messages.problems import RefusalError
from sweep.messages.words import shown
from sweep.reading.market.files import Faults
from sweep.reading.market.maturities import Maturities
from sweep.reading.tables.amounts import POWERS, scaled
from sweep.reading.tables.description import IGNORE
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.relative import is_spot_week
from sweep.reading.tables.headings import heading
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.spellings import Dates

#: The kinds that need no bootstrap.
TO_A_DAY = ("zero", "discount")
#: A point's figure, its months and days, the ordinal of its end or 0, and 1 for a deposit.
TERMS = 5
#: Then, for one that needs no bootstrap: its zero rate or NaN, its months, days and compounding.
QUOTE_TERMS = 4
SAY_PERCENT = 'add (%) to its heading, or say unit = "percent" beside `file`'
_DAYS_A_MONTH = 365.25 / 12
#: A bare rate beyond the first pair is as likely a percentage as a fraction, and is refused.
#: Beyond the second it gets a note.
_BARE, _USUAL_BARE = (-0.03, 0.25), (-0.0125, 0.08)
#: The years between two compoundings. A simple rate has no such number.
_PERIODS = {"cont": 0, "annual": 1, "semi": 0.5, "quarter": 0.25, "month": 1 / 12, "simple": SIMPLE}
_DEPOSITS = ("dep", "cash", "money", "libor", "euribor")
_FORWARD_WORDS = {"fra", "fras", "future", "futures", "fut", "forward", "fwd"}
#: The start and the end of a FRA or of a forward swap, as in 3x6 or 1Yx5Y.
_FROM_TO = re.compile(r"(?<![\d.])[1-9]\d?[MY]? ?x ?\d\d?[MY]?\b", re.IGNORECASE)
_OF_STARTS = {"start", "effective", "begin"}
#: Holidays may put the spot date so many days ahead.
_LATEST_SPOT_DAYS = 12


def fractions(kind: str, figures: Figures, faults: Faults) -> tuple[Floats, Labels, Floats]:
    """Return the rates or discount factors as fractions, their units, and the suspect rates.

    A rate is suspect if it has no unit and is unusual as a fraction, so that it may be a
    percentage. A rate that is ambiguous or out of range is added to `faults`.
    """
    mids = np.zeros(len(figures))
    odd = list[Floats]()
    for amount, columns in figures.sides:
        units = amount.unit.otherwise(figures.units(columns))
        values = scaled(amount.value, units.each(lambda unit: POWERS[unit or "fraction"], int))
        mids += values / len(figures.sides)
        if kind == "discount":
            continue
        # Among percentages, a bare number far above them has probably just lost its % sign.
        marked = np.abs(values[amount.unit.where("percent".__eq__)])
        highest = min(0.05 + 2 * (marked.max() if len(marked) else 1.0), _BARE[1])
        is_bare = ~units.where(bool)

        def fault(where: Bools, what: str, columns: Ints = columns) -> None:
            faults.add(where, lambda k: f"{figures.text(k, columns)} {what}")

        cure = f'if so, {SAY_PERCENT}, and if not, unit = "fraction"'
        is_ambiguous = is_bare & ((values <= _BARE[0]) | (values >= highest))
        fault(is_ambiguous, f"is ambiguous: it may be a percentage; {cure}")
        fault((values < -0.25) | (values > 2), "is outside -25% to 200%; correct it")
        is_odd = (values <= _USUAL_BARE[0]) | (values >= _USUAL_BARE[1])
        odd.append(values[is_bare & is_odd & ~faults.is_faulty])
    return mids, units.mapped(lambda unit: unit or "fraction"), np.concatenate([[], *odd])


def periods(figures: Figures, today: date, faults: Faults) -> Ints:
    """Return each rate's term [3, rate]: its months, its days, or the ordinal of its end."""
    tenors = figures.tenors()
    unit = figures.description.tenor_unit
    in_headings = (use.tenor for use in figures.description.columns if use.tenor)
    maturities = Maturities(figures.sheet, [*tenors.texts, *in_headings], today, unit, True)
    terms = np.zeros((3, len(tenors.texts)), int)
    reasons = {}
    for k, text in enumerate(tenors.texts):
        try:
            when = maturities.read("1W" if is_spot_week(text) else text)
            terms[:, k] = (0, 0, when.toordinal()) if isinstance(when, date) else (*when, 0)
        except RefusalError as refusal:
            reasons[text] = str(refusal)
    faults.add(tenors.where(reasons.get), lambda k: reasons[tenors[k]])
    return terms[:, tenors.codes]


def _period_of(compounding: str) -> float:
    known = (own for start, own in _PERIODS.items() if (compounding or "cont").startswith(start))
    return next(known, np.nan)


def _discounts(
    figures: Figures, zero_rates: Floats, years: Floats, faults: Faults
) -> tuple[Floats, Floats]:
    """Return the discount factor of each zero rate, and its period of compounding."""
    words = figures.cells("compounding", str.lower)
    compounding = words.each(_period_of)
    cure = "write continuous, annual, semiannual, quarterly, monthly or simple"
    faults.add(
        np.isnan(compounding)
        | (zero_rates * np.where(compounding == SIMPLE, years, compounding) <= -1),
        lambda k: f"the compounding {shown(words[k])} gives no discount factor; {cure}",
    )
    usable = np.flatnonzero(~faults.is_faulty)
    discounts = np.full(len(figures), np.nan)
    terms = np.column_stack([zero_rates, years, compounding])[usable].tolist()
    discounts[usable] = [discount_of(*term) for term in terms]
    return discounts, compounding


def _are_deposits(figures: Figures, months: Ints, days: Ints, faults: Faults) -> Bools:
    words = figures.cells("instrument", str.lower)
    is_deposit = words.where(lambda word: word in ("m", "mm", "d") or word.startswith(_DEPOSITS))
    is_swap = words.where(lambda word: word in ("s", "irs") or "swap" in word)
    what = "is neither a deposit nor a swap; keep those with select"
    is_unknown = words.where(bool) & ~is_deposit & ~is_swap
    faults.add(is_unknown, lambda k: f"the instrument {shown(words[k])} {what}")
    return np.asarray(is_deposit | (~is_swap & (months + days / 31 <= 12)))


def _refuse_forward_starts(figures: Figures, today: Ints, faults: Faults) -> None:
    """Add a fault for each instrument that starts after spot, such as a FRA or a future."""
    sheet = figures.sheet

    def refuse(where: Bools, texts: Labels, what: str) -> None:
        cure = "only deposits, swaps and yields from spot are read; keep those with select"
        faults.add(where, lambda k: f"{what.format(shown(texts[k]))}, and {cure}")

    for role in ("instrument", "tenor", "series"):
        texts = figures.cells(role)
        refuse(texts.where(_names_a_forward_start), texts, "the instrument {} starts forward")
    for position, use in enumerate(figures.description.columns):
        is_start = not _OF_STARTS.isdisjoint(sheet.headings[position].words)
        if is_start and use.role == IGNORE and "role" not in use.written:
            starts = sheet.labels(position).take(figures.row)
            dates = sheet.dates(starts.texts, date.fromordinal(int(today.max())).year - 30)
            days = starts.each(partial(_earliest_ordinal, dates), int)
            refuse(days > today + _LATEST_SPOT_DAYS, starts, "it starts forward, on {}")


def _names_a_forward_start(text: str) -> bool:
    return not _FORWARD_WORDS.isdisjoint(heading(text).words) or bool(_FROM_TO.search(text))


def _earliest_ordinal(dates: Dates, text: str) -> int:
    """Return 0 for a text that is no date."""
    try:
        return dates.candidates(text)[0].toordinal()
    except RefusalError:
        return 0


def points_of(
    kind: str, figures: Figures, today: Ints, values: Floats, faults: Faults
) -> tuple[Floats, Ints]:
    """Check a table's rates, and return them as curve points [rate, field] with their ends.

    A zero rate or a discount factor becomes a discount factor to a date. Any other rate keeps its
    tenor, to be bootstrapped later. The fields are the value, months, days, end date and whether it
    is a deposit, and then a zero rate as it was quoted. Unusable points are added to `faults`.
    """
    if kind not in TO_A_DAY:
        _refuse_forward_starts(figures, today, faults)
    months, days, stated = periods(figures, date.fromordinal(int(today.max())), faults)
    ends = np.where(stated > 0, stated, conventions.later(today, months, days))
    days_ahead = ends - today
    zeros = np.zeros(len(figures))
    day = date.fromordinal

    def fault(where: Bools, what: str) -> None:
        def why(k: int) -> str:
            return what.format(end=day(ends[k]), today=day(today[k]), value=values[k])

        faults.add(where, why)

    fault(days_ahead < 0, "{end} is not after the trade date {today}; correct one of them")
    is_far = (days_ahead > 101 * 366) | (ends > conventions.LAST_DATE.toordinal())
    fault(is_far, "{end} is more than 100 years away; correct it")
    zero_rates = values if kind == "zero" else zeros + np.nan
    compounding: Floats = zeros
    if kind == "discount":
        is_off = (days_ahead == 0) & (values != 1)
        fault(is_off, "the discount on the trade date is {value}; it must be 1")
        with np.errstate(all="ignore"):
            rate = -np.log(values) / np.maximum(days_ahead / 365, 0.1)
        cure = "write one such as 0.98, or head the column zero_rate"
        is_plausible = (rate >= -0.25) & (rate <= 2)
        fault(~is_plausible, f"{{value:g}} is no plausible discount factor for {{end}}; {cure}")
    elif kind == "zero":
        values, compounding = _discounts(figures, values, days_ahead / 365, faults)
    if kind in TO_A_DAY:
        return np.column_stack(
            [values, zeros, zeros, ends, zeros, zero_rates, months, days, compounding]
        ), ends
    if kind == "par_yield":
        fault(stated > 0, "par yields go by tenor; write one such as 5Y, not a date")
    next_weekdays = np.busday_offset(conventions.as_days(today + 1), 0, "forward")
    is_overnight = stated == conventions.as_ordinals(next_weekdays)
    # A rate with an end date also needs a tenor: whole months if it is long, and else days.
    is_long = (stated > 0) & (days_ahead > 27)
    months = np.where(is_long, np.rint(days_ahead / _DAYS_A_MONTH).astype(int), months)
    days = np.where((stated > 0) & ~is_long, np.where(is_overnight, 1, days_ahead), days)
    is_deposit = _are_deposits(figures, months, days, faults) if kind == "swap" else zeros
    return np.column_stack([values, months, days, stated, is_deposit, *[zeros] * QUOTE_TERMS]), ends
