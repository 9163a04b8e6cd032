"""Read all the tables that [market] names into one `Markets`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.market import Mark
from sweep.errors import BadInputError
from sweep.market import conventions, doubts
from sweep.market.conventions import as_days
from sweep.market.credit import Credit
from sweep.market.estimates import WINDOW
from sweep.market.events import CreditEvent, CreditEvents
from sweep.market.markets import Markets
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.market import doubting
from sweep.reading.market.account import Reading
from sweep.reading.market.curves.forwards import Spot
from sweep.reading.market.curves.points import QUOTE_TERMS, TERMS
from sweep.reading.market.curves.reader import CurveReader, Curves
from sweep.reading.market.files import DAYS_BACK, Files, refuse
from sweep.reading.market.fx import Prices, read_prices
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.mentions import Ignored, mentions_in
from sweep.reading.market.quotes.marks import Terms
from sweep.reading.market.quotes.names import Names
from sweep.reading.market.quotes.reader import Quoted, QuoteReader, Wanted
from sweep.reading.market.settings import ALL, LATEST, Span
from sweep.reading.tables.headers import without_collecting
from sweep.reading.tables.sheets import as_list


@dataclass(frozen=True)
class Needs:
    """What a scenario asks of the days before its own."""

    #: Their quotes and exchange rates, as for an estimate; or their whole markets.
    past_quotes: bool = False
    past_markets: bool = False
    has_book: bool = False


def _wanted(settings: Mapping[str, Any], needs_past: bool) -> Wanted:
    dates = settings.get("dates", settings.get("trade_date", Span()))
    if isinstance(dates, Span):
        return Wanted(dates, (), needs_past)
    days = tuple(as_list(dates))
    return Wanted(Span(days[0], days[-1]), days, needs_past)


_ONLY_DEFAULTED = (
    "[market] events: a name needs no quotes after its event, but a day is valued only if some "
    "name has quotes on it; choose another name as well, or an earlier day"
)


def _chosen_days(reader: QuoteReader, wanted: Wanted, settings: Mapping[str, Any]) -> Ints:
    """Return the ordinals of the days to price, or refuse several if none was chosen."""
    read = reader.days_read()
    if not len(days := read[wanted.are_asked(read)]):
        hints = [_ONLY_DEFAULTED] if settings.get("events") else []
        raise BadInputError(*reader.why_none(), *hints)
    if wanted.days:
        return np.array([day.toordinal() for day in wanted.days])
    if "dates" not in settings and len(days) > 1:
        first, last = as_days(days[[0, -1]])
        raise RefusalError(
            f"{reader.title}: it has rows for several days, from {first} to {last}; choose one in "
            f'[market], as in trade_date = {last}, or take them with dates = "{ALL}"'
        )
    return days


def _require_quotes(
    reader: QuoteReader, files: Files, arrays: Mapping[str, Floats], strict: Sequence[int]
) -> None:
    """Refuse the quotes if most are unusable, or if no domestic one is left.

    A fault on most days and names is the table's, such as its unit. In the currencies `strict`, a
    single fault is enough.
    """
    is_spoilt = np.isfinite(arrays["quote_fault"])
    is_quoted = np.asarray(np.isfinite(arrays["quote"]).any(axis=-1))
    are_most = 2 * is_spoilt.sum() > (is_spoilt | is_quoted).sum()
    leave_none = is_spoilt[:, :, 0].any() and not is_quoted[:, :, 0].any()
    if are_most or leave_none or is_spoilt[:, :, strict].any():
        problems = [text for _, texts in sorted(reader.problems.items()) for text in texts]
        first = list(files.reasons)[int(np.nanmin(arrays["quote_fault"]))]
        raise refuse(problems or [f"{reader.title}: {first}"], is_spoilt[..., 0].size == 1)
    if not is_quoted[:, :, 0].any():
        raise BadInputError(*reader.why_none())


def _notes(gathered: Gathered, reader: QuoteReader) -> Iterator[str]:
    """Yield notes on quotes that have run out, may be percentages, or lack a foreign side."""
    markets = gathered.valued
    values = markets.array("quote")
    faults = markets.array("quote_fault")
    if markets.run_out:
        yield f"these quotes are left out where they have run out: {listed(markets.run_out)}"
    highest = np.nanmax(values[:, :, 0], initial=0)
    may_be_percent = markets.kinds[0] != "upfront" and highest < 10
    if may_be_percent and (markets.size > 1 or not reader.has_units):
        yield (
            f"the spreads, of at most {highest:g}, are read as bp; if they are percentages, say "
            'unit = "percent" beside `file`'
        )
    is_lacking = not markets.tenors("foreign") and np.isnan(faults).all()
    if gathered.snapshot and markets.foreign and is_lacking and reader.names_a_currency:
        yield f"the quotes have none in {markets.foreign}, so there are no foreign ones"


def _unused(ignored: Ignored, days: Ints, names: Sequence[str]) -> Iterator[str]:
    """Yield a warning for each entry of [market] ignored that matches no data.

    One that is about other days or names than these is passed over.
    """
    for mention in ignored.unused():
        is_in_span = mention.first.toordinal() <= days[-1] and mention.last.toordinal() >= days[0]
        if is_in_span and (mention.names is None or not set(mention.names).isdisjoint(names)):
            yield (
                f"[market] ignored: {shown(mention.text)} leaves out nothing, since the files have "
                "no such figure; check its tenor and its days"
            )


def _quote_arrays(quoted: Quoted, days: Ints) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Return the arrays of quotes on these days, and the tenors that have any there."""
    day_places = np.searchsorted(quoted.days, days)
    is_used = np.asarray(np.isfinite(quoted.figures[0][day_places]).any(axis=(0, 1, 2)))
    arrays = {
        key: np.compress(is_used, values[day_places], axis=-1)
        for key, values in zip(("quote", "coupon_bp", "recovery"), quoted.figures, strict=False)
    }
    tenors = tuple(tenor for tenor, used in zip(quoted.tenors, is_used, strict=True) if used)
    return arrays | {"quote_fault": quoted.faults[day_places]}, tenors


def _curve_arrays(
    curves: Mapping[int, Curves], days: int, currencies: int, is_history: bool
) -> dict[str, Floats]:
    """Return the arrays of `Markets` that hold the curves of so many days and currencies."""
    if not curves:
        return {}
    most = max(of_currency.points.shape[1] for of_currency in curves.values())
    points = np.full((days, currencies, most, TERMS + QUOTE_TERMS), np.nan)
    faults = np.full(points.shape[:2], np.nan)
    for currency, of_currency in curves.items():
        points[:, currency, : of_currency.points.shape[1]] = of_currency.points
        faults[:, currency] = of_currency.faults
    arrays = {"curve": points[..., :TERMS].copy(), "curve_fault": faults}
    return arrays | ({"zero_quote": points[..., TERMS:].copy()} if is_history else {})


def _require_curves(markets: Markets, curves: Mapping[int, Curves]) -> None:
    """Refuse a single market whose rates give no curve."""
    for currency, of_currency in curves.items():
        try:
            markets.pillars(0, currency)
        except RefusalError as refusal:
            raise BadInputError(f"{of_currency.source}: {refusal}") from None


@dataclass(frozen=True)
class _Quotes:
    """What the tables of quotes have given."""

    #: The ordinals of the days that are valued.
    days: Ints
    #: The places of the names that are kept, among all that the tables have.
    chosen: Sequence[int]
    spelt: Mapping[str, list[str]]
    quoted: Quoted


@dataclass(frozen=True)
class _Rates:
    """What the tables of rates have given, on the days that a cell may read."""

    days: Ints
    #: The exchange rates of each foreign currency, if there are any, and the curves by currency.
    prices: Sequence[Prices]
    curves: Mapping[int, Curves]


class _Gatherer:
    """Reads the tables of one [market], step by step. A step that fails adds to the problems."""

    def __init__(
        self, table: Mapping[str, Any], settings: Mapping[str, Any], files: Files, needs: Needs
    ) -> None:
        """Set up the reader of quotes from the checked `settings` of [market]."""
        self._table, self._settings, self._files, self._needs = table, settings, files, needs
        self._problems = files.problems
        self._wanted = _wanted(settings, needs.past_quotes)
        self._names = Names(settings.get("names"))
        self._reader = QuoteReader(
            files,
            self._names,
            self._wanted,
            Terms(settings.get("quote_coupon_bp"), settings.get("quote_recovery")),
            settings.get("roll"),
            settings.get("foreign_quote_type", ""),
        )

    @property
    def _is_strict(self) -> bool:
        """One who asks for one market is told of any fault in it. Among many, a fault is a hole."""
        asks_for_many = "names" in self._settings or "dates" in self._settings
        return not (asks_for_many or self._needs.past_quotes or len(self._files.codes) > 2)

    def _currencies_that_allow_no_fault(self) -> list[int]:
        if not self._is_strict:
            return []
        if self._needs.has_book:  # its domestic trades need no foreign quote
            return [0]
        return [0, 1]

    def _read_tables_of_quotes(self) -> None:
        self._reader.read(
            self._files.entries("quotes", self._table["quotes"]),
            self._settings.get("quote_type", ""),
            "dates" in self._settings or self._needs.past_quotes,
        )

    def last_quoted_day(self) -> date:
        """Return the last day that the tables of quotes have, whichever days are asked for."""
        self._read_tables_of_quotes()
        if not len(days := self._reader.days_seen()):
            raise BadInputError(*self._reader.why_none())
        return conventions.require_trade_date(date.fromordinal(int(days[-1])))

    def read_quotes(self) -> _Quotes:
        """Read the tables of quotes, and return those of the chosen names and days."""
        table, files, names, reader = self._table, self._files, self._names, self._reader
        self._read_tables_of_quotes()
        if self._needs.has_book:
            span = self._wanted.span
            names.keep_lately_quoted(span.start.toordinal() - DAYS_BACK, span.stop.toordinal())
        if any(name.counts for name in names.known):
            with self._problems.at("[market] events"):
                names.keep_defaulted(self._settings.get("events", ()))
        chosen = names.choose(reader.title) if any(name.counts for name in names.known) else []
        spelt = names.spelt(chosen)
        with self._problems.at("[market] ignored"):
            files.ignored = Ignored(mentions_in(table.get("ignored", []), files.codes, spelt))
        reader.leave_out(files.ignored)
        days = _chosen_days(reader, self._wanted, self._settings)
        all_days = np.union1d(reader.days_read(), days)
        return _Quotes(
            days, chosen, spelt, reader.quoted(all_days, chosen, table.get("foreign_quotes"))
        )

    def require_usable(self, quotes: _Quotes) -> None:
        arrays, _ = _quote_arrays(quotes.quoted, quotes.days)
        _require_quotes(self._reader, self._files, arrays, self._currencies_that_allow_no_fault())

    def days_asked_for(self) -> Ints:
        return np.array([day.toordinal() for day in self._wanted.days], int)

    def read_rates(self, days: Ints) -> _Rates:
        """Read the exchange rates and each currency's curve for these days."""
        table, files = self._table, self._files
        prices: list[Prices] = []
        if "fx" in table:
            with self._problems.at("[market] fx"):
                prices = read_prices(files, table["fx"], days, self._needs.past_quotes)
        curves: dict[int, Curves] = {}
        for currency in range(len(files.codes)):
            key = "foreign_curve" if currency else "domestic_curve"
            if key not in table:
                continue
            # A curve from FX forwards needs the spot rate, and is checked against the domestic one.
            fx = prices[currency - 1] if prices and currency else None
            spot = Spot(
                fx.values if fx else None,
                "domestic_curve" in table,
                fx.series if fx else None,
                curves[0].highest_rates(days) if 0 in curves else None,
            )
            with self._problems.at(f"[market] {key}"):
                curves[currency] = CurveReader(files, days, key, currency, spot).read(table[key])
        return _Rates(days, prices, curves)

    def _markets(self, quotes: _Quotes, rates: _Rates) -> Markets:
        """Return the quotes, curves and exchange rates as one `Markets`."""
        files, settings, is_history = self._files, self._settings, self._needs.past_markets
        currencies = range(len(files.codes))
        arrays, tenors = _quote_arrays(quotes.quoted, rates.days)
        arrays |= _curve_arrays(rates.curves, len(rates.days), len(currencies), is_history)
        fx = np.column_stack([prices.values for prices in rates.prices]) if rates.prices else None
        if is_history and fx is not None:
            arrays["fx"] = np.column_stack([np.ones(len(fx)), fx])
        labels = self._names.labels()
        return Markets.of(
            arrays,
            days=tuple(map(date.fromordinal, rates.days.tolist())),
            names=tuple(labels[place] for place in quotes.chosen),
            codes=files.codes,
            all_tenors=tenors,
            kinds=quotes.quoted.kinds,
            curves=tuple(rates.curves[k].kind if k in rates.curves else None for k in currencies),
            reasons=tuple(files.reasons),
            roll=settings.get("roll"),
            maturity_date=settings.get("maturity_date"),
            quote_coupon_bp=settings.get("quote_coupon_bp", Mark.coupon_bp),
            fx=fx,
            run_out=tuple(self._reader.run_out),
            quanto=settings.get("foreign_quote_type", ""),
        )

    def _findings(self, markets: Markets, quotes: _Quotes, rates: _Rates) -> list[doubts.Finding]:
        """Return what is doubtful in the data, but for what the scenario says is to be trusted."""
        currencies = [markets.label(k) for k in range(len(markets.codes))]
        seen = self._reader.days_seen()
        findings = [
            *doubting.in_quotes(quotes.quoted, markets.names, currencies),
            *doubting.new_tickers(
                self._names, quotes.chosen, seen, seen[self._wanted.are_asked(seen)]
            ),
        ]
        findings += (finding for curves in rates.curves.values() for finding in curves.findings)
        findings += (finding for prices in rates.prices for finding in prices.findings)
        with self._problems.at("[market] trusted"):
            trusted = mentions_in(self._table.get("trusted", []), markets.codes, quotes.spelt)
            findings = doubting.untrusted(findings, trusted)
        return findings

    def _readings(self, credits: Sequence[Credit]) -> dict[str, Reading]:
        """Return what was taken from each table. Quotes on a single name say which that is."""
        readings = dict(self._files.readings)
        for key, reading in readings.items():
            if len(credits) == 1 and key.startswith("quotes"):
                readings[key] = replace(reading, credit=credits[0])
        return readings

    def _events(self, markets: Markets, spelt: Mapping[str, Sequence[str]]) -> CreditEvents:
        """Return the credit events by the labels of their names. A tier's goes over its name's."""
        written = self._settings.get("events", {})
        events: dict[str, CreditEvent] = {}
        for spelling in sorted(written, key=len):
            labels = spelt.get(spelling.upper())
            if labels is None and markets.names == ("",) and len(written) == 1:
                labels = markets.names  # the quotes do not say their one name
            if labels is None:
                cure = suggestion(spelling, filter(None, markets.names))
                what = f"there are no quotes on {shown(spelling)}; {cure}"
                self._problems.add("[market] events", what)
            events |= dict.fromkeys(labels or (), written[spelling])
        return events

    def put_together(self, quotes: _Quotes, rates: _Rates) -> Gathered:
        """Return the markets with all that was learnt in reading them, and add the notes."""
        names, settings, problems = self._names, self._settings, self._problems
        markets = self._markets(quotes, rates)
        credits = [names.credit(place) for place in quotes.chosen]
        chosen = set(quotes.chosen)
        gathered = Gathered(
            markets=markets,
            dates=tuple(map(date.fromordinal, quotes.days.tolist())),
            looks_back=self._needs.past_markets,
            has_names=names.asked == ALL or isinstance(names.asked, tuple),
            has_dates=isinstance(settings.get("dates"), Span | tuple),
            credits=credits,
            spelt=quotes.spelt,
            unchosen=[n.credit for k, n in enumerate(names.known) if n.counts and k not in chosen],
            quoted=quotes.quoted,
            kept=np.arange(len(quotes.chosen)),
            prices=rates.prices,
            quote_recovery=settings.get("quote_recovery", Mark.recovery),
            window=settings.get("window", WINDOW),
            findings=self._findings(markets, quotes, rates),
            readings=self._readings(credits),
            line_notes=self._files.line_notes,
            events=self._events(markets, quotes.spelt),
            has_later_days=bool(self._reader.days_seen()[-1] > quotes.days[-1]),
        )
        if gathered.is_one and self._is_strict and not gathered.snapshot:
            with problems.at("[market]"):
                _require_curves(markets, rates.curves)
        problems.notes += (*self._files.notes(), *_notes(gathered, self._reader))
        problems.notes += _unused(self._files.ignored, quotes.days, markets.names)
        return gathered


def _latest_day(table: Mapping[str, Any], settings: Mapping[str, Any], files: Files) -> date:
    """Return the last day in the quotes, from a first reading that keeps none of them."""
    no_day = {key: value for key, value in settings.items() if key != "trade_date"}
    no_day["dates"] = Span(date.min, date.min)
    # Whatever else is wrong with the files is told when they are read for that day.
    unreported = Files(files.folder, Problems(files.problems.source), files.codes, files.select)
    return _Gatherer(table, no_day, unreported, Needs()).last_quoted_day()


@without_collecting()
def gather(
    table: Mapping[str, Any],
    settings: Mapping[str, Any],
    folder: Path,
    problems: Problems,
    needs: Needs,
) -> Gathered | None:
    """Read the quotes, exchange rates and curves of [market]. Returns None if it adds a problem.

    `table` is [market] as it is written, and `settings` has its single values, checked.
    """
    problems_before = len(problems.found)

    def has_failed() -> bool:
        return len(problems.found) > problems_before

    foreign = as_list(settings.get("foreign"))
    files = Files(folder, problems, (settings.get("domestic"), *foreign), table.get("select", {}))
    if len(foreign) > 1 and not files.codes[0]:
        problems.add("[market] domestic", 'it is missing; add one, as in domestic = "USD"')
    if "quotes" not in table or has_failed():
        return None

    for key in ("trade_date", "dates"):
        if settings.get(key) == LATEST:
            with problems.at(f"[market] {key}"):
                settings = {**settings, key: _latest_day(table, settings, files)}
    if has_failed():
        return None

    gatherer = _Gatherer(table, settings, files, needs)
    quotes = None
    with problems.at("[market] quotes"):
        quotes = gatherer.read_quotes()
        gatherer.require_usable(quotes)
    if quotes is None or has_failed():
        # The rates are still read if their days are known, so that all problems are told at once.
        if len(days := quotes.days if quotes else gatherer.days_asked_for()):
            gatherer.read_rates(days)
        return None

    rates = gatherer.read_rates(quotes.quoted.days if needs.past_markets else quotes.days)
    if has_failed():
        return None
    gathered = gatherer.put_together(quotes, rates)
    return None if has_failed() else gathered
