"""Read all the tables that [market] names into one `Markets`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Floats, Ints
from engine.model.market import Mark
from sweep.errors import BadInputError
from sweep.market import doubts, estimates
from sweep.market.conventions import as_days
from sweep.market.credit import Credit
from sweep.market.estimates import WINDOW, Series
from sweep.market.markets import Markets
from sweep.market.tenors import years_to_ends
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import counted, listed, shown
from sweep.reading.market import doubting
from sweep.reading.market.account import Reading
from sweep.reading.market.curves.forwards import Spot
from sweep.reading.market.curves.points import QUOTE_TERMS, TERMS
from sweep.reading.market.curves.reader import CurveReader, Curves
from sweep.reading.market.files import DAYS_BACK, Files, LineNote, first_notes, refuse
from sweep.reading.market.fx import Prices, read_prices
from sweep.reading.market.mentions import Ignored, mentions_in
from sweep.reading.market.quotes.marks import Terms
from sweep.reading.market.quotes.names import Names, unlike_clauses
from sweep.reading.market.quotes.reader import Quoted, QuoteReader, Wanted
from sweep.reading.market.settings import ALL, Span
from sweep.reading.tables.headers import without_collecting
from sweep.reading.tables.sheets import as_list


@dataclass(frozen=True)
class Gathered:
    """The markets, with what only the loading of a scenario needs of their files."""

    markets: Markets
    #: Whether the cube gets those dimensions.
    has_names: bool
    has_dates: bool
    credits: Sequence[Credit]
    #: For each spelling in the files, in capitals, the labels of the markets that it stands for.
    spelt: Mapping[str, Sequence[str]]
    #: Those in the files that `names` leaves out.
    unchosen: Sequence[Credit]
    #: The quotes of all days that were read, and the place there of each name.
    quoted: Quoted
    kept: Ints
    prices: Sequence[Prices]
    quote_recovery: float
    window: int
    #: On all days that were read.
    findings: Sequence[doubts.Finding]
    readings: Mapping[str, Reading]
    line_notes: Sequence[LineNote]
    #: Whether the files of quotes go on after the last day that is asked for.
    has_later_days: bool

    def notes_on_names(self) -> Iterator[str]:
        """Yield the notes about the quotes of single names, for just those that it has kept."""
        markets = self.markets
        spellings = {"", *(name.upper() for credit in self.credits for name in credit.names)}
        is_one_name = len(self.quoted.faults[0]) == 1
        yield from first_notes(
            note for note in self.line_notes if is_one_name or note.name.upper() in spellings
        )
        faults = markets.array("quote_fault")
        if count := int(np.isfinite(faults).any(axis=-1).sum()):
            first = markets.reasons[int(faults[np.isfinite(faults)][0])]
            yield f"on {counted(count, 'name-day')} some quotes cannot be used, as here: {first}"
        quoted = np.flatnonzero(markets.is_quoted[:, :, 0].any(axis=0)).tolist()
        labels = [markets.names[k] for k in quoted]
        yield from unlike_clauses(labels, [self.credits[k] for k in quoted])

    def holes(self, name: int, days: Ints) -> Bools:
        """Return where a name lacks quotes that it usually has [day, currency].

        It usually has them unless, over the past year, it was quoted at home and never in that
        currency.
        """
        quoted, place = self.quoted, self.kept[name]
        has_row = np.isfinite(quoted.figures[0][:, place]).any(axis=-1)
        has_row |= np.isfinite(quoted.faults[:, place])
        counts = np.vstack([np.zeros_like(has_row[:1], int), has_row.cumsum(axis=0)])
        today = np.searchsorted(quoted.days, days)
        a_year_ago = np.searchsorted(quoted.days, days - DAYS_BACK)
        was_quoted = counts[today + 1] > counts[a_year_ago]
        return np.asarray(~has_row[today] & (was_quoted | ~was_quoted[:, :1]))

    def looking_back(self) -> "Gathered":
        """As if every day of its history were asked for."""
        assert self.markets.history is not None
        return replace(self, markets=self.markets.history, has_dates=True)

    def only(self, names: Sequence[int]) -> "Gathered":
        if len(names) == len(self.credits):
            return self
        credits = [self.credits[k] for k in names]
        return replace(
            self, markets=self.markets.only(names), credits=credits, kept=self.kept[names]
        )

    @property
    def is_one(self) -> bool:
        """Whether every cell has the same market."""
        return not (self.has_names or self.has_dates) and len(self.markets.codes) == 2

    @cached_property
    def days(self) -> Ints:
        return np.array([day.toordinal() for day in self.markets.days])

    @cached_property
    def stated_recoveries(self) -> Floats:
        """The lowest and the highest [2, day, name] of the domestic quotes, or NaN."""
        days = np.searchsorted(self.quoted.days, self.days)
        return np.asarray(self.quoted.recoveries[:, days][:, :, self.kept])

    def _flagged(self, is_its: Callable[[doubts.Series], bool]) -> Any:
        own = (
            each.days
            for each in self.findings
            if each.kind in doubts.OF_SERIES and is_its(each.series)
        )
        return as_days(np.concatenate([np.zeros(0, int), *own]))

    def _by_five_year_quote(
        self, name: int, estimate: Callable[[Series], Floats]
    ) -> tuple[Floats, Bools]:
        """Each day's estimate, from the changes of its quote that is nearest five years."""
        quoted, label, days = self.quoted, self.markets.names[name], as_days(self.days)
        spreads = quoted.spreads(slice(self.kept[name], self.kept[name] + 1), 0)[:, 0]
        distance = np.where(
            np.isnan(spreads), np.inf, np.abs(years_to_ends(quoted.tenors, quoted.days) - 5)
        )
        distance = distance[np.searchsorted(quoted.days, self.days)]
        nearest = np.where(np.isfinite(distance).any(axis=1), distance.argmin(axis=1), -1)
        found, is_doubtful = np.full(len(days), np.nan), np.zeros(len(days), bool)
        for tenor in np.unique(nearest[nearest >= 0]).tolist():
            series = Series.of(as_days(quoted.days), spreads[:, tenor])
            its = doubts.Series(
                doubts.QUOTES, 0, self.markets.label(0), label, quoted.tenors[tenor]
            )
            found = np.where(nearest == tenor, estimate(series), found)
            is_doubtful |= (nearest == tenor) & series.rests_on(
                self._flagged(its.__eq__), days, self.window
            )
        return found, is_doubtful

    def estimate(self, parameter: str, name: int, foreign: int) -> tuple[Floats, Bools]:
        """On each day: its value, and whether it rests on a figure that is in doubt."""
        days, window = as_days(self.days), self.window
        if parameter == "sigma_y":
            return self._by_five_year_quote(
                name, lambda own: estimates.volatility(own, days, window)
            )
        if not self.prices or (rate := self.prices[foreign - 1].series) is None:
            raise RefusalError(
                '"historical" needs a history of exchange rates; add fx = "fx.csv" to [market]'
            )
        flagged = self._flagged(
            lambda series: (series.subject, series.currency) == (doubts.FX, foreign)
        )
        has_bad_rate = rate.rests_on(flagged, days, window)
        if parameter == "sigma_z":
            return estimates.volatility(rate, days, window), has_bad_rate
        found, has_bad_quote = self._by_five_year_quote(
            name, lambda own: estimates.correlation(own, rate, days, window)
        )
        return found, has_bad_quote | has_bad_rate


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


def _chosen_days(reader: QuoteReader, wanted: Wanted, settings: Mapping[str, Any]) -> Ints:
    read = reader.days_read()
    if not len(days := read[wanted.are_asked(read)]):
        raise BadInputError(*reader.why_none())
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
    """A fault in most markets is the table's, such as its unit. `strict` currencies allow none."""
    is_spoilt = np.isfinite(arrays["quote_fault"])
    is_quoted = np.asarray(np.isfinite(arrays["quote"]).any(axis=-1))
    are_most = 2 * is_spoilt.sum() > (is_spoilt | is_quoted).sum()
    leave_none = is_spoilt[:, :, 0].any() and not is_quoted[:, :, 0].any()
    if are_most or leave_none or is_spoilt[:, :, strict].any():
        problems = [text for _, own in sorted(reader.problems.items()) for text in own]
        first = list(files.reasons)[int(np.nanmin(arrays["quote_fault"]))]
        raise refuse(problems or [f"{reader.title}: {first}"], is_spoilt[..., 0].size == 1)
    if not is_quoted[:, :, 0].any():
        raise BadInputError(*reader.why_none())


def _notes(markets: Markets, reader: QuoteReader) -> Iterator[str]:
    values, faults = markets.array("quote"), markets.array("quote_fault")
    if markets.run_out:
        yield f"these quotes are left out where they have run out: {listed(markets.run_out)}"
    highest = np.nanmax(values[:, :, 0], initial=0)
    may_be_percent = markets.kinds[0] != "upfront" and highest < 10
    if may_be_percent and (markets.size > 1 or not reader.has_units):
        yield (
            f"the spreads, of at most {highest:g}, are read as bp; if they are percentages, say "
            'unit = "percent" beside file'
        )
    is_lacking = not markets.tenors("foreign") and np.isnan(faults).all()
    if markets.alone and markets.foreign and is_lacking and reader.names_a_currency:
        yield f"the quotes have none in {markets.foreign}, so there are no foreign ones"


def _unused(ignored: Ignored, days: Ints, names: Sequence[str]) -> Iterator[str]:
    """Note the entries that leave out nothing, though they are about these days and names."""
    for mention in ignored.unused():
        is_in_span = mention.first.toordinal() <= days[-1] and mention.last.toordinal() >= days[0]
        if is_in_span and (mention.names is None or not set(mention.names).isdisjoint(names)):
            yield (
                f"[market] ignored: {shown(mention.text)} leaves out nothing, since the files have "
                "no such figure; check its tenor and its days"
            )


def _quote_arrays(quoted: Quoted, days: Ints) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Those of some days, and the tenors that they have."""
    at = np.searchsorted(quoted.days, days)
    is_used = np.asarray(np.isfinite(quoted.figures[0][at]).any(axis=(0, 1, 2)))
    arrays = {
        key: np.compress(is_used, own[at], axis=-1)
        for key, own in zip(("quote", "coupon_bp", "recovery"), quoted.figures, strict=False)
    }
    tenors = tuple(tenor for tenor, own in zip(quoted.tenors, is_used, strict=True) if own)
    return arrays | {"quote_fault": quoted.faults[at]}, tenors


def _curve_arrays(
    curves: Mapping[int, Curves], days: Ints, currencies: int, is_history: bool
) -> dict[str, Floats]:
    """`days` are places among those that were read."""
    if not curves:
        return {}
    most = max(own.points.shape[1] for own in curves.values())
    points = np.full((len(days), currencies, most, TERMS + QUOTE_TERMS), np.nan)
    faults = np.full(points.shape[:2], np.nan)
    for currency, own in curves.items():
        points[:, currency, : own.points.shape[1]], faults[:, currency] = (
            own.points[days],
            own.faults[days],
        )
    arrays = {"curve": points[..., :TERMS].copy(), "curve_fault": faults}
    return arrays | ({"zero_quote": points[..., TERMS:].copy()} if is_history else {})


def _with_its_one_market(
    markets: Markets, curves: Mapping[int, Curves], is_strict: bool
) -> Markets:
    for currency, own in curves.items():
        try:
            markets.pillars(0, currency)
        except RefusalError as refusal:
            if is_strict:
                raise BadInputError(f"{own.source}: {refusal}") from None
            return markets
    is_whole = np.isnan(markets.array("quote_fault")).all()
    return replace(markets, alone=markets.snapshot(0, 0)) if is_whole else markets


@without_collecting()
def gather(
    table: Mapping[str, Any],
    settings: Mapping[str, Any],
    folder: Path,
    problems: Problems,
    needs: Needs,
) -> Gathered | None:
    needs_past, has_book = needs.past_quotes, needs.has_book
    before, foreign = len(problems.found), as_list(settings.get("foreign"))
    files = Files(folder, problems, (settings.get("domestic"), *foreign), table.get("select", {}))
    if len(foreign) > 1 and not files.codes[0]:
        problems.add("[market] domestic", 'it is missing; add one, as in domestic = "USD"')
    if "quotes" not in table or len(problems.found) > before:
        return None
    # One who asks for one market is told of any fault in it. Among many, a fault is a hole.
    is_strict = not (settings.keys() & {"names", "dates"} or needs_past or len(foreign) > 1)
    wanted, names = _wanted(settings, needs_past), Names(settings.get("names"))
    terms = Terms(settings.get("quote_coupon_bp"), settings.get("quote_recovery"))
    reader = QuoteReader(
        files, names, wanted, terms, settings.get("roll"), settings.get("foreign_quote_type", "")
    )
    days = np.array([day.toordinal() for day in wanted.days], int)
    with problems.at("[market] quotes"):
        entries = files.entries("quotes", table["quotes"])
        reader.read(entries, settings.get("quote_type", ""), "dates" in settings or needs_past)
        chosen = names.choose(reader.title) if any(own.counts for own in names.known) else []
        with problems.at("[market] ignored"):
            spelt = names.spelt(chosen)
            files.ignored = Ignored(mentions_in(table.get("ignored", []), files.codes, spelt))
        reader.leave_out(files.ignored)
        days = _chosen_days(reader, wanted, settings)
        quoted = reader.quoted(
            np.union1d(reader.days_read(), days), chosen, table.get("foreign_quotes")
        )
        arrays, _ = _quote_arrays(quoted, days)
        _require_quotes(reader, files, arrays, [] if not is_strict else [0] if has_book else [0, 1])
    every = quoted.days if needs.past_markets and len(problems.found) == before else days
    curves, prices = dict[int, Curves](), list[Prices]()
    if "fx" in table and len(days):
        with problems.at("[market] fx"):
            prices = read_prices(files, table["fx"], every, needs_past)
    for currency in range(len(files.codes)) if len(days) else ():
        if (key := "foreign_curve" if currency else "domestic_curve") in table:
            with problems.at(f"[market] {key}"):
                spot = Spot(
                    prices[currency - 1].values if prices and currency else None,
                    "domestic_curve" in table,
                    prices[currency - 1].series if prices and currency else None,
                    curves[0].highest_rates(every) if 0 in curves else None,
                )
                curves[currency] = CurveReader(files, every, key, currency, spot).read(table[key])
    if len(problems.found) > before:
        return None

    labels, credits = names.labels(), [names.credit(place) for place in chosen]

    def markets_on(own: Ints, is_history: bool) -> Markets:
        (arrays, tenors), at = _quote_arrays(quoted, own), np.searchsorted(every, own)
        fx = np.column_stack([each.values[at] for each in prices]) if prices else None
        arrays |= _curve_arrays(curves, at, len(files.codes), is_history)
        if is_history and fx is not None:
            arrays["fx"] = np.column_stack([np.ones(len(fx)), fx])
        return Markets.of(
            arrays,
            days=tuple(map(date.fromordinal, own.tolist())),
            names=tuple(labels[place] for place in chosen),
            codes=files.codes,
            all_tenors=tenors,
            kinds=quoted.kinds,
            curves=tuple(curves[k].kind if k in curves else None for k in range(len(files.codes))),
            reasons=tuple(files.reasons),
            roll=settings.get("roll"),
            maturity_date=settings.get("maturity_date"),
            quote_coupon_bp=settings.get("quote_coupon_bp", Mark.coupon_bp),
            fx=fx,
            run_out=tuple(reader.run_out),
            quanto=settings.get("foreign_quote_type", ""),
        )

    markets = markets_on(days, False)
    if needs.past_markets:
        markets = replace(markets, history=markets_on(every, True))
    seen = reader.days_seen()
    findings = [
        *doubting.in_quotes(quoted, markets.names, [*map(markets.label, range(len(files.codes)))]),
        *doubting.new_tickers(names, chosen, seen, seen[wanted.are_asked(seen)]),
        *(finding for own in curves.values() for finding in own.findings),
        *(finding for own in prices for finding in own.findings),
    ]
    with problems.at("[market] trusted"):
        trusted = mentions_in(table.get("trusted", []), files.codes, spelt)
        findings = doubting.untrusted(findings, trusted)
    readings = files.readings
    if len(chosen) == 1:
        readings |= {
            k: replace(own, credit=credits[0])
            for k, own in readings.items()
            if k.startswith("quotes")
        }
    gathered = Gathered(
        markets=markets,
        has_names=names.asked == ALL or isinstance(names.asked, tuple),
        has_dates=isinstance(settings.get("dates"), Span | tuple),
        credits=credits,
        spelt=spelt,
        unchosen=[
            names.known[k].credit
            for k in sorted({*range(len(labels))} - {*chosen})
            if names.known[k].counts
        ],
        quoted=quoted,
        kept=np.arange(len(chosen)),
        prices=prices,
        quote_recovery=settings.get("quote_recovery", Mark.recovery),
        window=settings.get("window", WINDOW),
        findings=findings,
        readings=readings,
        line_notes=files.line_notes,
        has_later_days=bool(seen[-1] > days[-1]),
    )
    if gathered.is_one:
        with problems.at("[market]"):
            gathered = replace(gathered, markets=_with_its_one_market(markets, curves, is_strict))
    problems.notes += (*files.notes(), *_notes(gathered.markets, reader))
    problems.notes += _unused(files.ignored, days, markets.names)
    return gathered if len(problems.found) == before else None
