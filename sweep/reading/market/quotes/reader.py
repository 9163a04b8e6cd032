"""Read tables of quotes into arrays by day, name, currency and tenor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints, grouped
from engine.model.tenors import years_to_ends
from sweep.errors import BadInputError
from sweep.market import conventions, quantos
from sweep.market.doubts import QUOTES as OF_QUOTES
from sweep.market.doubts import Series
from sweep.market.tenors import ends_of, running_spreads_bp
from sweep.messages.problems import RefusalError
from sweep.messages.words import counted, listed
from sweep.reading.market import checks
from sweep.reading.market.files import DAYS_BACK, OTHER_CURRENCY, OTHER_DAY, Entry, Faults, Files
from sweep.reading.market.maturities import Maturities, label_of
from sweep.reading.market.mentions import Ignored
from sweep.reading.market.quotes import marks, relative
from sweep.reading.market.quotes.marks import Term, Terms
from sweep.reading.market.quotes.names import Names, clause_doubts
from sweep.reading.market.settings import ALL, Span
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.days import day_in_name
from sweep.reading.tables.guessing.describe import Table
from sweep.reading.tables.guessing.draft import QUOTES, Asked
from sweep.reading.tables.guessing.figures import IN_WORDS
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import SIDES

#: Of one name and day, and of all: days times names times currencies times tenors.
MOST_QUOTES, MOST_FIGURES = 50, 50_000_000
_NO_DAY = (
    "[market] trade_date: it is missing, and the table does not say which day it is of; add one, "
    "as in trade_date = 2012-05-04, or a column Date, or put the day in the file's name, as in "
    "cds_2012-05-04.csv"
)


@dataclass(frozen=True)
class Wanted:
    """The days that are asked for. Those before them are read too, to judge them by."""

    span: Span
    #: If they are asked for one by one.
    days: tuple[date, ...]
    #: Whether all earlier days count as they do, as for an estimate.
    needs_past: bool

    @property
    def lone(self) -> date | None:
        return self.days[0] if len(self.days) == 1 else None

    def are_asked(self, ordinals: Ints) -> Bools:
        if self.days:
            return np.isin(ordinals, [day.toordinal() for day in self.days])
        return (ordinals >= self.span.start.toordinal()) & (ordinals <= self.span.stop.toordinal())

    def count(self, ordinals: Ints) -> Bools:
        return (
            ordinals <= self.span.stop.toordinal() if self.needs_past else self.are_asked(ordinals)
        )

    def are_read(self, ordinals: Ints) -> Bools:
        first = 0 if self.needs_past else self.span.start.toordinal() - DAYS_BACK
        return (ordinals >= first) & (ordinals <= self.span.stop.toordinal())


@dataclass(frozen=True)
class Quoted:
    """The quotes of the chosen names on all days that were read [day, name, currency, ...]."""

    days: Ints
    tenors: list[str]
    kinds: tuple[str, ...]
    #: [..., tenor]: the value, and for any kind but par spreads the coupon and the recovery.
    figures: list[Floats]
    #: The place of the reason why a market cannot be used.
    faults: Floats
    #: The lowest and the highest recovery that the domestic quotes state [2, day, name].
    recoveries: Floats
    roll: str | None

    def spreads(self, names: slice, currency: int) -> Floats:
        """In bp [day, name, tenor]. An upfront counts as a running spread."""
        figures = [each[:, names, currency] for each in self.figures]
        if self.kinds[currency] != "upfront":
            return figures[0]
        return running_spreads_bp(np.stack(figures, axis=-2), self.tenors, self.days, self.roll)


@dataclass(frozen=True)
class _Part:
    """The figures of one table that can be used, and its markets that cannot."""

    #: [day, name, currency or tenor; figure]
    places: Ints
    #: [value, coupon, recovery, the recovery that is stated or 1 for a quanto quote; figure]
    figures: Floats
    kinds: dict[int, str]
    #: For each figure that cannot be used [figure; day, name, currency, tenor or reason].
    spoilt: Ints


def _names_a_currency(table: Table, figures: Figures) -> bool:
    """Return whether a table has a currency's code in a heading, or a column of currencies."""
    in_headings = {*figures.of_columns(lambda use: use.currency).stated} - {*SIDES}
    return bool(in_headings or table.description.positions("currency"))


def _key_of(table: Table) -> str:
    """Return what a table is called in the account of the market, as in "quotes EUR"."""
    currency = table.source.options.get("currency")
    return f"quotes {currency}" if currency else "quotes"


class QuoteReader:
    def __init__(
        self,
        files: Files,
        names: Names,
        wanted: Wanted,
        terms: Terms,
        roll: str | None,
        quanto: str = "",
    ) -> None:
        """Start a reader that collects the quotes of one table after another.

        `quanto` is the kind of the foreign quotes, if they are given relative to the domestic ones.
        """
        self._quanto = quanto
        self._files = files
        self._names = names
        self._wanted = wanted
        self._terms = terms
        self._roll = roll
        self._parts: list[_Part] = []
        self._tenors: dict[str, int] = {}
        self._kinds: dict[int, tuple[str, str]] = {}
        #: What the tables have, wanted or not, for the message that nothing is.
        self._days_seen: set[int] = set()
        self._currencies_seen: dict[str, None] = {}
        self._ended: list[str] = []
        self.title = ""
        self._first_line = 0
        #: The tenors that have run out on a day that is asked for.
        self.run_out: dict[str, None] = {}
        #: The first faults of such days, by the place of their currency.
        self.problems: dict[int, list[str]] = {}
        #: Whether a table says the unit of its figures, and their currency.
        self.has_units = self.names_a_currency = False

    def read(self, entries: Sequence[Entry], kind: str, by_day: bool) -> None:
        """Read every table of these entries, and add its quotes to those held.

        Quanto quotes with no date come last, since they are repeated for every day that was read.
        """
        files = self._files
        is_lone = len(entries) == len(entries[0].sources) == 1
        undated = []
        for entry in entries:
            files.currency_of(entry.sources[0])
            asked = Asked(
                subject=QUOTES,
                codes=files.known_codes,
                currency=files.codes[0] or "",
                kind=kind,
                today=self._wanted.lone,
                by_name=self._names.asked is not None,
                by_day=by_day or not is_lone,
                chooses_names=self._names.asked not in (None, ALL),
                select=files.select,
                has_coupon=self._terms.coupon_bp is not None,
                has_quantos=bool(self._quanto),
            )
            for table, figures in files.tables(entry, asked, ("", "bp")):
                if self._is_quanto_of_every_day(figures):
                    undated.append((entry, table, figures))
                else:
                    self._add(entry, table, self._dated(table, figures, is_lone), bool(kind))
        for entry, table, figures in undated if len(days := self.days_read()) else ():
            each_day = figures.take(np.repeat(np.arange(len(figures)), len(days)))
            self._add(entry, table, replace(each_day, day=np.tile(days, len(figures))), bool(kind))

    def _is_quanto_of_every_day(self, figures: Figures) -> bool:
        if not self._quanto or figures.day.any() or not len(figures):
            return False
        return bool(relative.are_relative(figures, self._currencies(figures)[0]).all())

    def _currencies(self, figures: Figures) -> tuple[Ints, str | None]:
        """Return each figure's currency, and the domestic code. A quanto is never domestic."""
        currency, code = self._files.currencies(figures, 0)
        if self._quanto and len(self._files.codes) == 2:
            currency = np.where((currency == 0) & relative.are_marked(figures), 1, currency)
        return currency, code

    def _dated(self, table: Table, figures: Figures, is_lone: bool) -> Figures:
        """Return the quotes of the days that are needed, giving the trade date to any with none.

        `is_lone` says that this is the only file of quotes. It is then used for the trade date even
        if its name has another day, with a warning.
        """
        today = self._wanted.lone
        sheet = figures.sheet
        days = figures.day
        self.title = self.title or sheet.name
        self._first_line = self._first_line or table.sheet.rows[0][0]
        named = day_in_name(table.source)
        has_own_days = table.description.positions("date") or any(
            use.date for use in table.description.columns
        )
        if is_lone and today and named not in (None, today) and not has_own_days:
            self._files.note(sheet, f"its name says {named}, and it is used as of {today}")
            days[:] = today.toordinal()
        if not days.all():
            if today is None:
                raise sheet.error(_NO_DAY)
            days[days == 0] = today.toordinal()
        is_new = np.append(True, days[1:] != days[:-1])[: len(days)]
        self._days_seen.update(np.unique(days[is_new]).tolist())
        counts = self._wanted.count(days)
        for k in np.flatnonzero(counts & ~conventions.are_trade_dates(days))[:1].tolist():
            what = f"{date.fromordinal(days[k])} is outside the years 1970 to 2096; correct it"
            raise sheet.error(what, figures.line(k))
        is_read = self._wanted.are_read(days) & conventions.are_trade_dates(days)
        return figures.keeping(is_read, OTHER_DAY)

    def _add(self, entry: Entry, table: Table, figures: Figures, is_kind_given: bool) -> None:
        """Check one table's quotes, and keep those on the wanted names and currencies.

        Expired contracts and repeats are dropped, and unusable quotes are kept apart with the
        reason. For the days that are asked for, it also records warnings and how the table was
        read.
        """
        files = self._files
        checks.require_one_table(table.sheet, figures)
        self._currencies_seen |= dict.fromkeys(figures.currencies().stated)
        if not len(figures):
            return
        figures, name, currency = self._of_wanted_names_and_currencies(table, figures)
        labels, ends, why_unread = self._contracts(figures)
        is_live = self._are_live(figures, labels, ends)
        figures = figures.keeping(is_live, "its contract has ended")
        if not len(figures):
            return
        name = name[is_live]
        currency = currency[is_live]
        ends = ends[is_live]
        labels = labels.take(is_live)
        why_unread = why_unread.take(is_live)

        faults = Faults.of(figures)
        faults.add(why_unread.where(bool), why_unread.__getitem__)
        faults.add(~labels.where(bool), lambda k: "it has no tenor; add one, or remove the row")
        counts = self._wanted.count(figures.day)
        is_asked = self._wanted.are_asked(figures.day)
        kinds = figures.kinds()
        # One number for each day, name and currency: the quotes that share it form one curve.
        name_day = figures.day.astype(int) * len(self._names.known) + name
        market = name_day * len(files.codes) + currency
        is_relative = np.zeros(len(figures), bool)
        if self._quanto:
            is_relative = relative.are_relative(figures, currency)
        values, units = self._values(figures, kinds, market, faults, is_asked, is_relative)

        is_first = self._are_first(figures, market, ends, labels, values[:3], faults, counts)
        is_kept = is_first & ~faults.is_faulty
        tenor = labels.each(self._place_of_tenor, int)
        places = np.stack([figures.day, name, currency, tenor], dtype=np.int32)
        spoilt = self._spoilt(faults, places, market, is_asked)
        of_currencies = self._kinds_of(figures, kinds, np.where(is_relative, -1, currency), counts)
        self._parts.append(_Part(places[:, is_kept], values[:, is_kept], of_currencies, spoilt))
        if not is_asked.any():
            return

        taken = figures.keeping(is_asked, OTHER_DAY)
        kind = kinds[int(is_asked.argmax())]
        is_outright = is_asked & ~is_relative
        if is_outright.any():
            has_quantos = is_relative[is_asked].any()
            outright = taken.take(is_outright[is_asked]) if has_quantos else taken
            for doubt in self._doubts(
                table, outright, kind, is_kind_given, currency[is_outright], market[is_outright]
            ):
                files.note(figures.sheet, doubt)
        self.has_units |= bool(units.stated)
        self.names_a_currency |= _names_a_currency(table, figures)
        usual_unit = "percent" if kind == "price" else "bp"
        units_taken = units.take(is_asked).mapped(lambda unit: unit or usual_unit)
        kinds_in_words = self._in_words(kinds, is_relative)
        files.account(_key_of(table), entry, table, taken, kinds_in_words, units_taken)

    def _of_wanted_names_and_currencies(
        self, table: Table, figures: Figures
    ) -> tuple[Figures, Ints, Ints]:
        """Return the figures that the scenario wants, and the name and currency of each."""
        currency, domestic_code = self._currencies(figures)
        self._files.codes = (domestic_code, *self._files.codes[1:])
        is_in_market = currency >= 0
        figures = figures.keeping(is_in_market, OTHER_CURRENCY)
        currency = currency[is_in_market]
        name = self._names.add(table, figures, currency, self._wanted.count(figures.day))
        self._names.require_named(figures.sheet.name)
        is_wanted = self._names.are_wanted()[name]
        return figures.keeping(is_wanted, "another name"), name[is_wanted], currency[is_wanted]

    def _in_words(self, kinds: Labels, is_relative: Bools) -> str:
        """Return what a table's quotes are, as in "par spreads"."""
        words = [IN_WORDS[kind] for kind in kinds.take(~is_relative).stated]
        if is_relative.any():
            words.append(f"quanto quotes ({self._quanto})")
        return listed(words)

    def _place_of_tenor(self, label: str) -> int:
        return self._tenors.setdefault(label, len(self._tenors)) if label else -1

    def _contracts(self, figures: Figures) -> tuple[Labels, Ints, Labels]:
        """Return each quote's tenor label, its end as an ordinal, and why its tenor is unreadable.

        The label is "" where the tenor is unreadable, and the reason is "" elsewhere.
        """
        tenors = figures.tenors()
        first = date.fromordinal(int(figures.day.min())) if len(figures) else date(2000, 1, 1)
        in_headings = (use.tenor for use in figures.description.columns if use.tenor)
        unit = figures.description.tenor_unit
        maturities = Maturities(figures.sheet, [*tenors.texts, *in_headings], first, unit, True)
        labels, reasons = {}, {}
        for text in tenors.texts:
            try:
                labels[text] = label_of(maturities.read(text))
            except RefusalError as refusal:
                reasons[text] = str(refusal)
        contracts = tenors.mapped(lambda text: labels.get(text, ""))
        days, which = _distinct(figures.day)
        # An unreadable tenor gets a far end, so that it is reported and not dropped as expired.
        ends = ends_of([label or "100Y" for label in contracts.texts], days, self._roll)
        unread = tenors.mapped(lambda text: reasons.get(text, ""))
        end_by_figure = ends[which, contracts.codes]
        if len(days) == 1:  # 5Y and its end date are one contract
            end_of = dict(zip(contracts.texts, ends[0].tolist(), strict=True))
            first_of = {end: label for label, end in reversed(end_of.items())}
            contracts = contracts.mapped(lambda label: label and first_of[end_of[label]])
        return contracts, end_by_figure, unread

    def _are_live(self, figures: Figures, labels: Labels, ends: Ints) -> Bools:
        """Return which quotes are on contracts that end after the day on which they step in."""
        is_live = ends - figures.day >= 2
        has_ended = ~is_live & self._wanted.are_asked(figures.day)
        self.run_out |= dict.fromkeys(labels.take(has_ended).stated)
        for k in np.flatnonzero(has_ended)[:1].tolist():
            end, today = (date.fromordinal(int(day[k])) for day in (ends, figures.day))
            state = f"has expired by {today}" if end <= today else f"ends on {end}, as it steps in"
            what = f"the {labels[k]} contract {state}; choose a longer one"
            self._ended.append(f"{figures.sheet.name}: line {figures.line(k)}: {what}")
        return np.asarray(is_live)

    def _values(
        self,
        figures: Figures,
        kinds: Labels,
        market: Ints,
        faults: Faults,
        is_asked: Bools,
        is_relative: Bools,
    ) -> tuple[Floats, Labels]:
        """Return the rows of `_Part.figures` for these quotes, and the quotes' units.

        The rows are the value, the coupon and recovery used, the recovery stated, and whether it is
        a quanto quote.
        """
        value, units = marks.values_of(figures, kinds, ~is_relative, faults)
        if is_relative.any():
            value = np.where(
                is_relative, relative.values_of(figures, self._quanto, is_relative, faults), value
            )
        has_terms = kinds.where("par".__ne__) & ~is_relative
        currencies = figures.currencies()
        coupon, recovery = (
            Term.of(figures, role, currencies, market) for role in ("coupon", "recovery")
        )
        terms = (
            marks.terms_used(coupon, recovery, self._terms, has_terms, faults)
            if has_terms.any()
            else (np.full(len(value), np.nan),) * 2
        )
        for doubt in marks.overruled(figures, coupon, recovery, self._terms, has_terms & is_asked):
            self._files.note(figures.sheet, doubt)
        if len(figures.sides) > 1:
            tenors = figures.tenors()
            names = figures.names()
            for k in (k for k in marks.crossed(figures).tolist() if is_asked[k]):
                self._files.note_line(
                    figures, k, f": the bid for {tenors[k]} is above the ask; check them", names[k]
                )
        return np.stack([value, *terms, recovery.values, is_relative]), units

    def _are_first(
        self,
        figures: Figures,
        market: Ints,
        ends: Ints,
        labels: Labels,
        values: Floats,
        faults: Faults,
        counts: Bools,
    ) -> Bools:
        """Return which quotes are the first for their day, name, currency and maturity.

        Maturities that end the same piece of the hazard curve count as one. A repeat with other
        `values` is added to `faults`, or raises if a column shows how to choose between the two.
        """
        distinct, which = _distinct(ends)
        calendar = conventions.calendar_of(self._files.codes[0])
        is_far = distinct > conventions.LAST_DATE.toordinal()
        faults.add(
            is_far[which] | (ends - figures.day > 101 * 366),
            lambda k: f"{labels[k]} is more than 100 years away; correct it",
        )
        near = np.minimum(distinct, conventions.LAST_DATE.toordinal()).tolist()
        pillars = [calendar.piece_end(end) for end in near]
        # One number for each curve and piece. Sorting by it finds the first quote of each.
        keys = market * len(near) + np.unique(pillars, return_inverse=True)[1][which]
        usable = np.flatnonzero(~faults.is_faulty)
        order = usable[np.argsort(keys[usable], kind="stable")]
        is_new = np.append(True, keys[order[1:]] != keys[order[:-1]])[: len(order)]
        first = np.arange(len(figures))
        if is_new.all():
            return np.ones(len(figures), bool)
        first[order] = order[is_new][np.cumsum(is_new) - 1]
        differs = (np.nan_to_num(values) != np.nan_to_num(values[:, first])).any(axis=0)
        for k in np.flatnonzero(differs & counts)[:200].tolist():
            if error := checks.clash(figures, first[k], k, f"the {labels[k]} contract", True):
                raise error
        faults.add(
            differs,
            lambda k: (
                f"line {figures.line(first[k])} quotes the {labels[k]} contract too; keep one"
            ),
        )
        return np.asarray(first == np.arange(len(figures)))

    def _spoilt(self, faults: Faults, places: Ints, market: Ints, is_asked: Bools) -> Ints:
        """Return a row for each unusable quote: its day, name, currency, tenor and reason.

        Such a quote spoils all its name's quotes of that day and currency, so they share a reason.
        """
        faulty = np.flatnonzero(faults.is_faulty)
        # Keep the first 60 messages of each currency. Row 2 of `places` has the currency.
        for currency in np.unique(places[2, faulty]).tolist():
            problems = self.problems.setdefault(currency, [])
            problems += faults.problems(is_asked & (places[2] == currency))[: 60 - len(problems)]
        _, first, its_first = np.unique(market[faulty], return_index=True, return_inverse=True)
        first = faulty[first]
        counts = self._wanted.count(places[0, first]).tolist()
        reasons = [
            self._files.reason(faults.reason(k)) if does_count else 0
            for k, does_count in zip(first.tolist(), counts, strict=True)
        ]
        return np.column_stack([places[:, faulty].T, np.array(reasons, int)[its_first]])

    def _kinds_of(
        self, figures: Figures, kinds: Labels, currency: Ints, counts: Bools
    ) -> dict[int, str]:
        """Return each currency's type of quote, or refuse one that differs from another file's."""
        by_currency = {}
        kinds = kinds.mapped(lambda kind: "upfront" if kind == "price" else kind)
        for place in np.flatnonzero(np.bincount(currency[currency >= 0])).tolist():
            for kind in kinds.take(currency == place).stated:
                by_currency[place] = kind
                if not counts[currency == place].any():
                    continue
                first, title = self._kinds.setdefault(place, (kind, figures.sheet.title))
                if first != kind:
                    raise figures.sheet.error(
                        f"it has {IN_WORDS[kind]}, but {title} has {IN_WORDS[first]} in the same "
                        f'currency; choose one in [market], as in quote_type = "{first}"'
                    )
        return by_currency

    def _doubts(
        self,
        table: Table,
        taken: Figures,
        kind: str,
        is_kind_given: bool,
        currency: Ints,
        market: Ints,
    ) -> Iterator[str]:
        """Yield the warnings on a table's type of quotes, its clauses and its key `currency`."""
        options, codes = table.source.options, self._files.codes
        yield from checks.type_doubts(taken, kind, is_kind_given, "column" in options)
        if market.min() // len(codes) == market.max() // len(codes):
            yield from clause_doubts(taken, currency == 0)
        stated = self._files.currency_of(table.source)
        if stated is not None and (currency != stated).any():
            yield (
                "some quotes state another currency than the key currency does, and keep their "
                "own; that key serves only for quotes that state none"
            )

    def leave_out(self, ignored: Ignored) -> None:
        """Drop the quotes that [market] ignored names, whether they could be read or not."""
        for k, part in enumerate(self._parts if ignored.mentions else ()):
            is_ignored = self._are_ignored(ignored, part.places)
            # A quanto quote says nothing without the domestic quote that it is measured against.
            # `at_home` is its place with the currency set to 0, and row 4 of `figures` marks
            # quantos.
            at_home = part.places * np.array([[1], [1], [0], [1]])
            is_ignored |= (part.figures[4] > 0) & self._are_ignored(ignored, at_home)
            self._parts[k] = replace(
                part,
                places=part.places[:, ~is_ignored],
                figures=part.figures[:, ~is_ignored],
                spoilt=part.spoilt[~self._are_ignored(ignored, part.spoilt[:, :4].T)],
            )

    def _are_ignored(self, ignored: Ignored, places: Ints) -> Bools:
        day, name, currency, tenor = places
        labels, tenors = self._names.labels(), Labels(tenor, (*self._tenors, ""))
        is_ignored = np.zeros(len(day), bool)
        for rows in grouped(np.column_stack([name, currency]) * 1.0):
            series = Series(OF_QUOTES, int(currency[rows[0]]), "", labels[name[rows[0]]])
            is_ignored[rows] = ignored.covers(series, day[rows], tenors.take(rows))
        return is_ignored

    def days_read(self) -> Ints:
        """Those on which a wanted name has a quote, even one that cannot be used."""
        days = [
            own for part in self._parts for own in (_distinct(part.places[0])[0], part.spoilt[:, 0])
        ]
        return np.unique(np.concatenate([np.zeros(0, int), *days]))

    def days_seen(self) -> Ints:
        return np.array(sorted(self._days_seen), int)

    def why_none(self) -> list[str]:
        """Return the messages that say why no domestic quote is left, and what to do."""
        files, today = self._files, self._wanted.lone
        seen = self.days_seen()
        currencies = list(self._currencies_seen)
        if self._ended:
            return self._ended
        if today and len(seen) and today.toordinal() not in seen:
            nearest = np.argsort(np.abs(seen - today.toordinal()), kind="stable")
            near = list(map(date.fromordinal, seen[nearest].tolist()))
            cure = f"choose one, as in trade_date = {near[0]}"
            what = f"it has no rows for {today}, but {listed(near, 5)}; {cure}"
        elif currencies and not {files.codes[0], "domestic"} & {*currencies}:
            what = files.lacking(0, currencies)
        elif len(seen):
            cure = f"check domestic, dates and {'ignored' if files.ignored.mentions else 'select'}"
            what = f"it has no {files.label(0)} quotes on the days and names asked for; {cure}"
        else:
            what = f"line {self._first_line}: every domestic quote is empty or a gap; add one"
        return [f"{self.title}: {what}"]

    def quoted(self, days: Ints, chosen: Sequence[int], written: Any = None) -> Quoted:
        """Return all that was read as arrays [day, name, currency, tenor], for the chosen names.

        `days` must include every day that was read. `written` is [market] foreign_quotes.
        """
        files = self._files
        kinds = tuple(map(self._kind_of, range(len(files.codes))))
        # Renumber the names as chosen, and the tenors that are in use from the shortest up.
        of_name = np.full(len(self._names.known), -1)
        of_name[chosen] = np.arange(len(chosen))
        places, values = self._joined(kinds, of_name)
        labels = list(self._tenors)
        used = np.flatnonzero(np.bincount(places[3], minlength=len(labels)))
        years = years_to_ends([labels[k] for k in used], days[-1:])[0]
        used = used[np.argsort(years, kind="stable")]
        shape = len(days), len(chosen), len(files.codes), len(used)
        if math.prod(shape) > MOST_FIGURES:
            raise RefusalError(
                f"{counted(shape[0], 'day')}, {counted(shape[1], 'name')} and "
                f"{counted(shape[3], 'tenor')} are past the limit of {MOST_FIGURES:,} figures; "
                "keep fewer with dates or names"
            )
        of_tenor = np.zeros(len(labels), int)
        of_tenor[used] = np.arange(len(used))
        index = np.searchsorted(days, places[0]), of_name[places[1]], places[2], of_tenor[places[3]]
        figures = [np.full(shape, np.nan) for _ in range(1 if set(kinds) == {"par"} else 3)]
        for array, column in zip(figures, values, strict=False):
            array[index] = column
        faults = self._faults(days, of_name, figures[0], index, values[0])
        if self._quanto:
            quanto = np.full(shape, np.nan)
            quanto[index] = np.where(values[4] > 0, values[0], np.nan)
            if written is not None:
                in_scenario = self._written(written, chosen, [labels[k] for k in used])
                quanto = np.where(np.isnan(figures[0]), in_scenario, quanto)
            kinds = self._make_outright(kinds, figures, quanto, faults)
        for array in figures:
            array[np.isfinite(faults)] = np.nan
        # The lowest and the highest recovery that the domestic quotes state, by day and name.
        recoveries = np.full((2, *shape[:2]), np.nan)
        if len(stated := np.flatnonzero((places[2] == 0) & np.isfinite(values[3]))):
            flat = index[0][stated] * shape[1] + index[1][stated]
            np.fmin.at(recoveries[0].reshape(-1), flat, values[3, stated])
            np.fmax.at(recoveries[1].reshape(-1), flat, values[3, stated])
        return Quoted(
            days, [labels[k] for k in used], kinds, figures, faults, recoveries, self._roll
        )

    def _kind_of(self, currency: int) -> str:
        """Return the type of a currency's quotes on the days that count, or else on any day."""
        if currency in self._kinds:
            return self._kinds[currency][0]
        on_other_days = (part.kinds[currency] for part in self._parts if currency in part.kinds)
        return next(on_other_days, "par")

    def _written(self, given: Any, chosen: Sequence[int], tenors: Sequence[str]) -> Floats:
        """Return the quanto quotes written in the scenario, as [name, currency, tenor]."""
        codes = self._files.codes
        labels = self._names.labels()
        try:
            spelt = self._names.spelt(range(len(labels)))
            figures = list(relative.written(given, codes, spelt, relative.Written()))
            return relative.on_all_days(figures, [labels[k] for k in chosen], tenors, len(codes))
        except RefusalError as refusal:
            raise BadInputError(
                f"{self._files.problems.source}: [market] foreign_quotes: {refusal}"
            ) from None

    def _make_outright(
        self, kinds: tuple[str, ...], figures: list[Floats], quanto: Floats, faults: Floats
    ) -> tuple[str, ...]:
        """Turn quanto quotes into outright spreads, in place, and return each currency's type.

        `quanto` has the quotes that are relative to the domestic ones. Each takes the type, coupon
        and recovery of its domestic quote. One that has none, or gives no sensible spread, is
        marked in `faults`.
        """
        files = self._files
        is_relative = np.isfinite(quanto)
        domestic = figures[0][:, :, :1]
        has_some = np.asarray(is_relative.any(axis=(0, 1, 3)))
        if not has_some.any():
            files.problems.notes.append(
                "[market] foreign_quote_type can have no effect, because no foreign quote is "
                "relative"
            )
            return kinds
        if kinds[0] == "upfront":
            raise RefusalError(
                "a quanto quote needs domestic spreads, and these are upfronts; give spreads"
            )
        if any(
            self._kinds.get(k, (kinds[0],))[0] != kinds[0]
            for k in np.flatnonzero(has_some).tolist()
        ):
            raise RefusalError(
                "a currency has quanto quotes, and outright ones of another type; keep one kind"
            )
        files.problems.notes += relative.doubts(self._quanto, quanto, domestic)
        outright = quantos.outright(self._quanto, domestic, quanto)
        is_alone = (
            is_relative & np.isnan(domestic) & np.isfinite(domestic).any(axis=-1, keepdims=True)
        )
        for where, what in (
            (is_alone, "has no domestic quote of its tenor; add that, or remove it"),
            (
                (outright <= 0) | (outright > marks.MOST_BP),
                f"leaves no spread from 0 to {marks.MOST_BP:,} bp; check foreign_quote_type",
            ),
        ):
            if where.any():
                faults[where.any(axis=-1) & np.isnan(faults)] = files.reason(
                    f"a quanto quote {what}"
                )
        for array, replacement in zip(
            figures, (outright, *(term[:, :, :1] for term in figures[1:])), strict=True
        ):
            array[...] = np.where(
                is_relative, np.where(np.isnan(outright), np.nan, replacement), array
            )
        return tuple(kinds[0] if has_some[k] else kind for k, kind in enumerate(kinds))

    def _joined(self, kinds: Sequence[str], of_name: Ints) -> tuple[Ints, Floats]:
        """The figures of the chosen names, but for any past file of another kind."""
        alike = [p for p in self._parts if all(kinds[k] == kind for k, kind in p.kinds.items())]
        places = np.hstack([part.places for part in alike])
        values = np.hstack([part.figures for part in alike])
        is_chosen = of_name[places[1]] >= 0
        return (places, values) if is_chosen.all() else (places[:, is_chosen], values[:, is_chosen])

    def _faults(
        self, days: Ints, of_name: Ints, quotes: Floats, at: tuple[Ints, ...], values: Floats
    ) -> Floats:
        """Return the number of the reason why each [day, name, currency] is unusable, or NaN.

        `values` were written into `quotes` at the index `at`, so one that is no longer there was
        overwritten by a conflicting quote.
        """
        files = self._files
        faults = np.full(quotes.shape[:3], np.nan)
        if (is_overwritten := quotes[at] != values).any():
            reason = files.reason("two files give different quotes for it; keep one")
            faults[tuple(axis[is_overwritten] for axis in at[:3])] = reason
        if quotes.shape[-1] > MOST_QUOTES:
            reason = files.reason(f"it has more quotes than the limit of {MOST_QUOTES}; keep fewer")
            faults[np.isfinite(quotes).sum(axis=-1) > MOST_QUOTES] = reason
        day, name, currency, _, reasons = np.vstack([part.spoilt for part in self._parts]).T
        is_chosen = of_name[name] >= 0
        faults[
            np.searchsorted(days, day[is_chosen]), of_name[name[is_chosen]], currency[is_chosen]
        ] = reasons[is_chosen]
        return faults


def _distinct(ordinals: Ints) -> tuple[Ints, Ints]:
    """As np.unique with its inverse, but without sorting, since days lie close together."""
    if not len(ordinals):
        return ordinals, ordinals
    offsets = ordinals - (lowest := ordinals.min())
    is_there = np.bincount(offsets) > 0
    return np.flatnonzero(is_there) + lowest, (np.cumsum(is_there) - 1)[offsets]
