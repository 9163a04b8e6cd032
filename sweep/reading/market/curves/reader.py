"""Read tables of rates into each day's curve. Bootstraps are left to whoever prices that day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from sweep.errors import BadInputError
from sweep.market import doubts
from sweep.market.discounting.bootstrap import MOST_INSTRUMENTS
from sweep.market.discounting.curves import DISCOUNT, FX_FORWARD, CurveKind
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading.market import checks
from sweep.reading.market.curves import forwards
from sweep.reading.market.curves.conventions import (
    CONVENTION_KEYS,
    convention_of,
    former_convention,
)
from sweep.reading.market.curves.forwards import Forwards, Spot
from sweep.reading.market.curves.points import (
    QUOTE_TERMS,
    SAY_PERCENT,
    TERMS,
    TO_A_DAY,
    fractions,
    periods,
    points_of,
)
from sweep.reading.market.files import (
    DAYS_BACK,
    OTHER_CURRENCY,
    OTHER_DAY,
    WEEKDAYS_BACK,
    Entry,
    Faults,
    Files,
    latest,
    refuse,
)
from sweep.reading.market.mentions import IGNORED
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.describe import Table
from sweep.reading.tables.guessing.draft import CURVE, Asked, unsettled
from sweep.reading.tables.guessing.figures import IN_WORDS
from sweep.reading.tables.headings import Heading
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import SIDES, credit_in

_OPTIONS = ("rates", *CONVENTION_KEYS, *forwards.OPTIONS)
_EMPTY = "the curve has no figure after the trade date; add one"
_TOO_MANY = f"it has more rates than the limit of {MOST_INSTRUMENTS}; keep fewer"


@dataclass(frozen=True)
class Curves:
    """One currency's."""

    kind: CurveKind
    #: [day, point, term], and the place of the reason why a day has none.
    points: Floats
    faults: Floats
    findings: list[doubts.Finding]
    source: str

    def highest_rates(self, days: Ints) -> Floats:
        """Return about the highest rate of each day's curve, or NaN where a day has none."""
        rates = self.points[..., 0]
        if self.kind.kind == DISCOUNT:
            years = (self.points[..., 3] - days[:, None]) / 365
            with np.errstate(all="ignore"):
                rates = -np.log(rates) / years
        return np.asarray(np.fmax.reduce(rates, axis=1, initial=np.nan))


@dataclass(frozen=True)
class _Part:
    """The rates that one table gives for one currency. `figures` has an entry for each rate."""

    entry: Entry
    table: Table
    figures: Figures
    kind: str
    code: str | None


class CurveReader:
    """Reads the curves of one currency."""

    def __init__(self, files: Files, days: Ints, key: str, currency: int, spot: Spot) -> None:
        self._spot = spot
        self._files, self._days, self._key, self._currency = files, days, key, currency
        self._what = f"{files.label(currency)} curve"
        self._series = doubts.Series(doubts.CURVE, currency, files.label(currency))
        #: The first problem of each day that has one, as a reason and as errors.
        self._spoilt: dict[int, tuple[str, list[str]]] = {}

    def _entries(self, given: Any) -> list[Entry]:
        files, key = self._files, self._key
        if not (isinstance(given, Mapping) and given and {*given} <= {*files.known_codes}):
            return files.entries(key, given, _OPTIONS)
        code = files.codes[self._currency]
        entries = files.entries(f"{key} {code}", given[code], _OPTIONS) if code in given else []
        return [entry.saying(currency=code) for entry in entries]

    def _siblings(self, entries: Sequence[Entry], asked: Asked) -> list[Heading]:
        """Return the headings of the files' figures, where each tenor has a file of its own."""
        sources = [source for entry in entries for source in entry.sources]
        if not 1 < len(sources) <= MOST_INSTRUMENTS:
            return []
        headers = (self._files.sheet(source, asked).headings for source in sources)
        headings = {header[1].text: header[1] for header in headers if len(header) == 2}
        return list(headings.values()) if len(headings) > 1 else []

    def _parts(self, given: Any) -> list[_Part]:
        """Return this currency's rates from each table that has some, and refuse if none has."""
        files = self._files
        currency = self._currency
        entries = [
            entry
            for entry in self._entries(given)
            if files.currency_of(entry.sources[0]) in (None, currency)
        ]
        asked = self._asked(entries)
        parts = []
        currencies_seen: list[str] = []
        has_ignored_rates = False
        for entry in entries:
            for table, figures in files.tables(entry, asked, ("bp",)):
                checks.require_one_table(table.sheet, figures)
                if FX_FORWARD in figures.kinds().texts:
                    figures = forwards.with_known_pairs(figures, files.label(0))
                self._require_stated_currency(figures)
                currency_of_figure, code = files.currencies(figures, currency)
                currencies_seen += figures.currencies().stated
                if FX_FORWARD in figures.kinds().texts:
                    codes = self._both_codes()
                    currency_of_figure = forwards.currencies(figures, codes, currency_of_figure)
                    currencies_seen += figures.pairs().stated
                rates = figures.keeping(currency_of_figure == currency, OTHER_CURRENCY)
                is_ignored = files.ignored.covers(self._series, rates.day, rates.tenors())
                has_ignored_rates |= bool(is_ignored.any())
                rates = rates.keeping(~is_ignored, IGNORED)
                if len(rates):
                    parts.append(_Part(entry, table, rates, rates.kinds()[0], code))
        if parts or not entries:
            return parts
        if has_ignored_rates:
            raise RefusalError(f"all of the {self._what} is in [market] ignored; keep some days")
        if currencies_seen:
            raise table.sheet.error(files.lacking(currency, list(dict.fromkeys(currencies_seen))))
        raise table.sheet.error(_EMPTY)

    @property
    def _is_one_of_several_foreign(self) -> bool:
        return self._currency > 0 and len(self._files.codes) > 2

    def _asked(self, entries: Sequence[Entry]) -> Asked:
        """Return what the scenario expects of this curve's tables, which guides their guessing."""
        files = self._files
        assumed_currency = None if self._is_one_of_several_foreign else files.codes[self._currency]
        asked = Asked(
            subject=CURVE,
            codes=files.known_codes,
            currency=assumed_currency or "",
            today=date.fromordinal(int(self._days[-1])),
            by_day=len(self._days) > 1,
            select=files.select,
        )
        return replace(asked, siblings=self._siblings(entries, asked))

    def _require_stated_currency(self, figures: Figures) -> None:
        """Refuse rates with no currency or pair, if they may be of any of several foreign ones."""
        has_pairs = "" not in figures.pairs().texts
        if self._is_one_of_several_foreign and "" in figures.currencies().texts and not has_pairs:
            codes = self._files.codes
            raise figures.sheet.error(
                "it does not say which currency it is in; give each its own, as in "
                f'{self._key} = {{ {codes[1]} = "...", {codes[2]} = "..." }}'
            )

    def _both_codes(self) -> tuple[str | None, ...]:
        """Return the codes of the currencies, or refuse if forwards cannot give this curve."""
        codes = self._files.codes
        if not self._currency:
            raise RefusalError("FX forwards give the foreign curve; move them to foreign_curve")
        if not all(codes):
            raise RefusalError(
                'FX forwards need both currencies; add domestic = "USD" and foreign = "EUR"'
            )
        if not self._spot.has_domestic_curve:
            raise RefusalError("FX forwards give it from the domestic curve; add domestic_curve")
        return codes

    def _of_forwards(
        self, part: _Part, figures: Figures, day: Ints, faults: Faults
    ) -> tuple[Floats, Ints, str]:
        """Return the foreign curve's points from FX forwards, their ends, and how they were read.

        A forward may be carried over to a later day. It still goes with the spot rate of the day
        on which it was quoted.
        """
        prices, days = self._spot.prices, self._days
        is_dated = figures.day > 0
        quoted_on = np.where(is_dated, figures.day, days[-1]) if len(days) > 1 else days[day]
        if prices is None:
            spots = np.full(quoted_on.shape, np.nan)
        else:
            place = np.minimum(np.searchsorted(days, quoted_on), len(days) - 1)
            spots = np.where(days[place] == quoted_on, prices[place], np.nan)
        forwards = self._forwards(part, figures, days[day], spots)
        if self._spot.domestic_rates is not None:
            forwards = replace(forwards, domestic_rates=self._spot.domestic_rates[day])
        try:
            points, ends, how_read = forwards.points(faults)
        except RefusalError as refusal:
            raise figures.sheet.error(str(refusal)) from None
        for doubt in forwards.doubts(ends, ~faults.is_faulty):
            self._files.note(figures.sheet, doubt)
        return points, ends, how_read

    def _forwards(self, part: _Part, figures: Figures, today: Ints, spots: Floats) -> Forwards:
        """Bundle a table's FX forwards with their currencies and spot rates. Rates are left NaN."""
        return Forwards(
            figures=figures,
            today=today,
            domestic=self._files.label(0),
            foreign=self._files.label(self._currency),
            options=part.table.source.options,
            fx=spots,
            domestic_rates=np.full(len(figures), np.nan),
            is_one_of_several=len(self._files.codes) > 2,
        )

    def _serving(self, parts: Sequence[_Part]) -> Ints:
        """Return, for each day, the ordinal of the day whose rates serve for it.

        It is 0 where rates with no date serve, and -1 where none do.
        """
        stated = [np.unique(part.figures.day) for part in parts]
        known = np.unique(np.concatenate([[], *stated])).astype(int)
        days = self._days
        if len(known) == len(days) == 1:
            return known
        if 0 not in known:
            return latest(self._what, days, known)
        serving = np.where(np.isin(days, known), days, 0)
        if not serving.all():
            note = f"the {self._what} has no date, and is used for every day"
            self._files.problems.notes.append(note)
        return serving

    def read(self, given: Any) -> Curves:
        """Read the given tables into each day's curve points, with a fault for a day with none.

        If the curves of most days cannot be used, the tables are refused.
        """
        files = self._files
        parts = self._parts(given)
        serving = self._serving(parts)
        used = [part for part in parts if np.isin(part.figures.day, serving).any()]
        if len({part.kind for part in used}) > 1:
            raise RefusalError("its files have different kinds of rates; keep those of one kind")
        _require_apart(used, serving)
        by_part = [self._of_part(part, serving) for part in used]
        day, end, points = map(np.concatenate, zip(*by_part, strict=True))
        order = np.lexsort((end, day))
        day, points = day[order], points[order]
        counts = np.bincount(day, minlength=len(serving))
        kind = self._kind(used[0])
        sheet = used[0].figures.sheet
        for k in np.flatnonzero((counts == 0) & (serving >= 0)).tolist():
            self._spoil(k, sheet.error(_EMPTY), used[0])
        for k in np.flatnonzero(counts > MOST_INSTRUMENTS).tolist() if kind.convention else ():
            self._spoil(k, sheet.error(_TOO_MANY), used[0])
        if 2 * len(self._spoilt) > (serving >= 0).sum():
            raise refuse(self._spoilt[min(self._spoilt)][1], len(serving) == 1)
        faults = np.full(len(serving), np.nan)
        if (serving < 0).any():
            days = f"that day, or for the {WEEKDAYS_BACK} weekdays before it"
            faults[serving < 0] = files.reason(f"there is no {self._what} for {days}")
        for k, (reason, _) in self._spoilt.items():
            faults[k] = files.reason(reason)
        table = np.full((len(serving), counts.max(), TERMS + QUOTE_TERMS), np.nan)
        # `day` is sorted, so the second index counts each day's points from 0.
        table[day, np.arange(len(day)) - np.searchsorted(day, day)] = points
        table[np.isfinite(faults)] = np.nan
        findings = list(self._findings(parts, used[0].kind, serving))
        return Curves(kind, table, faults, findings, sheet.name)

    def _spoil(self, day: int, error: BadInputError, part: _Part) -> None:
        """Record that the day with this index has no usable curve. Its first error is kept."""
        sheet = part.figures.sheet
        reason = error.problems[0].replace(sheet.name, sheet.title)
        self._spoilt.setdefault(day, (reason, [*error.problems]))

    def _of_part(self, part: _Part, serving: Ints) -> tuple[Ints, Ints, Floats]:
        """Turn one table of rates into curve points, and return their days, end dates and fields.

        `serving` has, for each day that needs a curve, the date in the table whose rates it uses.
        A rate that is carried over to later days gives one point for each. The returned days index
        the reader's days, the end dates are ordinals, and the fields are those of `points_of`.

        A day with a bad rate is recorded as having no curve. The rates that were left out are
        reported, with the reasons.
        """
        files = self._files
        rates = part.figures.keeping(np.isin(part.figures.day, serving), OTHER_DAY)
        rates = self._without_short_tenors(rates, part.kind)

        # From here on, arrays have an entry for each point: one rate on one day that uses it.
        rate_of_point, day = _served(rates.day, serving)
        if not len(rate_of_point):
            return day, day, np.zeros((0, TERMS + QUOTE_TERMS))
        served = rates.take(rate_of_point)
        trade_dates = self._days[day]
        faults = Faults.of(served)
        suspect_rates: Floats  # They have no unit, and may be percentages read as fractions.
        if part.kind == FX_FORWARD:
            points, ends, how_read = self._of_forwards(part, served, day, faults)
            units = Labels.constant("", 0)
            suspect_rates = np.zeros(0)
        else:
            values, units, suspect_rates = fractions(part.kind, served, faults)
            points, ends = points_of(part.kind, served, trade_dates, values, faults)
            how_read = IN_WORDS[part.kind]
        self._require_one_curve(part, served, day, ends)

        # A point is dropped if it has a reason here. `_drop_repeats` adds more in place.
        reasons = np.where(ends == trade_dates, "it ends on the trade date", "").astype(object)
        self._drop_repeats(part, served, day, ends, points, faults, reasons)
        is_kept = reasons == ""
        for bad_day in np.unique(day[faults.is_faulty]).tolist():
            if bad_day not in self._spoilt:
                self._spoil(bad_day, BadInputError(*faults.problems(day == bad_day)), part)

        # Report how the table was read. A spot rate among FX forwards counts as read.
        is_read = is_kept | (forwards.is_spot(served.tenors()) & (part.kind == FX_FORWARD))
        used_rates = _used_rates(rates, rate_of_point, is_read, reasons)
        for doubt in _doubts(part, used_rates, suspect_rates):
            files.note(used_rates.sheet, doubt)
        key = self._key
        if self._is_one_of_several_foreign:
            key += f" {files.codes[self._currency]}"
        files.account(key, part.entry, part.table, used_rates, how_read, units)
        return day[is_kept], ends[is_kept], points[is_kept]

    def _without_short_tenors(self, rates: Figures, kind: str) -> Figures:
        """Return the rates without T/N and S/N, or O/N for FX forwards, and note any dropped."""
        tenors = rates.tenors()
        unused = ("tn", "t/n", "sn", "s/n", *(("on", "o/n") if kind == FX_FORWARD else ()))
        is_short = tenors.where(lambda tenor: tenor.lower() in unused)
        if not is_short.any():
            return rates
        dropped = listed(tenors.take(is_short).stated)
        self._files.note(rates.sheet, f"the curve does without {dropped}")
        in_words = "O/N, T/N and S/N" if kind == FX_FORWARD else "T/N and S/N"
        return rates.keeping(~is_short, f"the curve does without {in_words}")

    def _require_one_curve(self, part: _Part, figures: Figures, day: Ints, ends: Ints) -> None:
        """Refuse rows under several names that overlap, and note those that join into one curve."""
        sheet = figures.sheet
        for position in figures.description.positions("name", "series"):
            texts = sheet.labels(position).take(figures.row)
            names = texts.mapped(lambda text: " ".join(credit_in(text, figures.codes)).strip())
            if len(names.stated) < 2:
                continue
            order = np.lexsort((names.codes, ends, day))
            along = np.column_stack([day[order], names.codes[order]])
            # Along each day's curve, one row for each run of points under one name. A name with two
            # runs overlaps another.
            stretches = along[np.append(True, np.diff(along, axis=0).any(axis=1))]
            what = unsettled(sheet, position, texts.stated, in_market=False)
            if len(np.unique(stretches, axis=0)) < len(stretches):
                raise sheet.error(what)
            if len(stretches) > len(np.unique(day)):
                self._files.note(sheet, f"they are read as one curve, but {what}")

    def _drop_repeats(
        self,
        part: _Part,
        figures: Figures,
        day: Ints,
        ends: Ints,
        points: Floats,
        faults: Faults,
        reasons: Any,
    ) -> None:
        """Note in `reasons` each point that has the same end as an earlier point of its curve.

        If the two are of one kind and differ in value, that day's curve is marked as unusable.
        """
        usable = np.flatnonzero(~faults.is_faulty & (reasons == ""))
        # An ordinal has fewer than eight digits, so this is one number for a day and an end.
        keys = day[usable] * 10**7 + ends[usable]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        pairs = np.column_stack([usable, usable[first][which]])
        for k, before in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
            reasons[k] = f"line {figures.line(before)} ends on its day"
            if points[k, TERMS - 1] != points[before, TERMS - 1]:  # a deposit and a swap
                self._files.note_line(figures, k, f" is left out: {reasons[k]}")
            elif points[k, 0] != points[before, 0] and day[k] not in self._spoilt:
                what = f"the figure for {date.fromordinal(ends[k])}"
                twice = f"line {figures.line(before)} quotes {what} too; keep one"
                error = checks.clash(figures, before, k, what, False)
                self._spoil(int(day[k]), error or figures.sheet.error(twice, figures.line(k)), part)

    def _kind(self, part: _Part) -> CurveKind:
        """Return a table's kind of curve with its conventions, or refuse keys that do not apply."""
        options = part.table.source.options
        side = SIDES[min(self._currency, 1)]
        strays = ("day_count", "frequency") if part.kind == FX_FORWARD else forwards.OPTIONS
        for key in (key for key in strays if key in options):
            raise RefusalError(f"{IN_WORDS[part.kind]} have no {key}; remove it")
        if part.kind == FX_FORWARD:
            return CurveKind(FX_FORWARD)
        if part.kind in TO_A_DAY:
            for key in (key for key in CONVENTION_KEYS if key in options):
                raise RefusalError(
                    f"{IN_WORDS[part.kind]} are no instruments, so they have no {key}; remove it"
                )
            return CurveKind("discount")
        try:
            convention = convention_of(part.kind, part.code, side, options)
        except RefusalError as refusal:
            raise part.figures.sheet.error(str(refusal)) from None
        today = date.fromordinal(int(self._days[0]))
        former = former_convention(convention, part.kind, today, options)
        return CurveKind(part.kind, convention, former)

    def _findings(
        self, parts: Sequence[_Part], kind: str, serving: Ints
    ) -> Iterator[doubts.Finding]:
        """Yield the doubts about the curve's history: days carried over, leaps and stale rates."""
        series = self._series
        yield from doubts.carried(series, self._days, serving)
        histories = [past for part in parts if part.kind == kind and (past := self._past(part))]
        if not histories:
            return
        days, day = np.unique(
            np.concatenate([history[0] for history in histories]), return_inverse=True
        )
        tenors = Labels.joined([history[1] for history in histories]).compact
        values = np.full((len(days), len(tenors.texts)), np.nan)
        values[day, tenors.codes] = np.concatenate([history[2] for history in histories])

        def of_tenor(place: int) -> doubts.Series:
            return replace(series, tenor=tenors.texts[place])

        meaning = " percent above the domestic rate" if kind == FX_FORWARD else ""
        for leap in doubts.leaps(days, values, doubts.rates_are_far, of_tenor, 0.01):
            yield replace(leap, detail=leap.detail + meaning)
        yield from doubts.standstills(days, values, of_tenor, are_one_curve=True)

    def _past(self, part: _Part) -> tuple[Ints, Labels, Floats] | None:
        """Return the table's recent rates by day and tenor, in which to look for leaps, or None.

        Rates that go by an end date are left out. A discount factor is turned into a zero rate, and
        a forward into the gap between the two currencies' rates that it implies.
        """
        days = part.figures.day
        figures = part.figures.take((days >= self._days[0] - DAYS_BACK) & (days <= self._days[-1]))
        is_lone = len(self._days) == len(part.entry.sources) == 1
        if not len(figures) or (is_lone and np.ptp(figures.day) == 0):
            return None
        faults = Faults.of(figures)
        if part.kind == FX_FORWARD:
            spots = self._spot.on(figures.day)
            try:
                points, _, _ = self._forwards(part, figures, figures.day, spots).points(faults)
            except (
                BadInputError,
                RefusalError,
            ):  # days that are not asked for need not be in order
                return None
            values, months, extra_days, stated = points[:, :4].T
            stated = np.where(forwards.is_spot(figures.tenors()), figures.day, stated)
        else:
            values = fractions(part.kind, figures, faults)[0]
            months, extra_days, stated = periods(
                figures, date.fromordinal(int(self._days[-1])), faults
            )
        if part.kind in ("discount", FX_FORWARD):
            with np.errstate(all="ignore"):
                values = -np.log(values) / np.maximum(months / 12 + extra_days / 365, 0.1)
        is_kept = ~faults.is_faulty & (stated == 0)
        return (
            figures.day[is_kept],
            figures.tenors().take(is_kept).mapped(str.upper),
            values[is_kept],
        )


def _served(days: Ints, serving: Ints) -> tuple[Ints, Ints]:
    """Pair each day with the rates that it uses, and return the indices of the rates and the days.

    `days` has the date of each rate, and `serving` has the date whose rates each day uses.
    """
    order = np.argsort(days, kind="stable")
    starts, stops = (np.searchsorted(days[order], serving, side) for side in ("left", "right"))
    day = np.repeat(np.arange(len(serving)), stops - starts)
    return order[starts[day] + np.arange(len(day)) - np.searchsorted(day, day)], day


def _used_rates(rates: Figures, rate_of_point: Ints, is_read: Bools, reasons: Any) -> Figures:
    """Return the rates that some day's curve has read, with a record of why the rest were dropped.

    The arrays have an entry for each curve point. `reasons` is "" for a point that was kept.
    """
    is_used = np.bincount(rate_of_point[is_read], minlength=len(rates)) > 0
    is_dropped = reasons != ""
    reason_of_rate = np.full(len(rates), "", object)
    reason_of_rate[rate_of_point[is_dropped]] = reasons[is_dropped]
    # `keeping` records one reason at a time, and the arrays must shrink with the rates.
    for reason in dict.fromkeys(reason_of_rate[~is_used].tolist()):
        stays = is_used | (reason_of_rate != reason)
        rates = rates.keeping(stays, reason)
        reason_of_rate, is_used = reason_of_rate[stays], is_used[stays]
    return rates


def _require_apart(parts: Sequence[_Part], serving: Ints) -> None:
    """Refuse two files with a curve for one day, unless each holds one tenor of its own."""
    seen: dict[int, list[tuple[_Part, str]]] = {}
    for part in parts if len(parts) > 1 else ():
        tenors = part.figures.tenors().stated
        tenor = tenors[0].upper() if len(tenors) == 1 else ""
        for day in np.intersect1d(part.figures.day, serving).tolist():
            for other, theirs in seen.setdefault(day, []):
                if not (tenor and theirs) or tenor == theirs:
                    when = date.fromordinal(day) if day else "every day"
                    what = f"{other.figures.sheet.title} has a curve for {when} too; keep one"
                    raise part.figures.sheet.error(what)
            seen[day].append((part, tenor))


def _doubts(part: _Part, figures: Figures, odd_rates: Floats) -> Iterator[str]:
    """Yield warnings that percentages may have been read as fractions, or swap rates as zero rates.

    `odd_rates` are the rates that have no unit and are unusual as fractions.
    """
    if len(odd_rates):
        rate = odd_rates[np.abs(odd_rates).argmax()]
        what = f"the bare rate {rate:g} is read as {100 * rate:g}%"
        yield f"{what}; if the rates are percentages, {SAY_PERCENT}"
    headed = {word for k in figures.columns_used for word in figures.sheet.headings[k].words}
    if part.kind == "zero" and "zero" not in headed and (other := headed & {"swap", "par"}):
        yield f'its heading says {min(other)}, but rates = "zero" reads it as zero rates'
