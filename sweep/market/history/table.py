"""Read the tables that [market] names, as the markets of many names and days."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.arrays import Floats, Ints
from engine.model.market import Mark
from sweep.market import fx as pairs
from sweep.market.credit import Credit
from sweep.market.history import estimates, fx, quotes
from sweep.market.history.curves import CurveReader
from sweep.market.history.estimates import Series
from sweep.market.history.files import Files, is_list_of_tables, is_pattern
from sweep.market.history.names import Credits
from sweep.market.history.quotes import Quoted, QuoteReader, Wanted
from sweep.market.history.stand_in import rough_spreads_bp, years_to_ends
from sweep.market.history.value import History
from sweep.market.settings import ALL, FILE_KEYS, WINDOW, Span, terms_of
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import counted, listed, shown, suggestion
from sweep.tables.sheets import as_list

#: Quotes that are the same on so many days running get a note.
STALE_DAYS = 10


def is_history(table: Mapping[str, Any], settings: Mapping[str, Any], folder: Path) -> bool:
    """Whether [market] has a key, or a form of one, that the table of one day has no use for."""
    tables = [table[key] for key in FILE_KEYS if key in table]
    first = table.get("quotes")
    has_own_keys = (
        isinstance(first, Mapping)
        and {"file", "table"} & first.keys()
        and {"currency", "tenor", "name"} & first.keys()
    )
    return bool(
        {"names", "dates"} & table.keys()
        or isinstance(settings.get("foreign"), tuple)
        or has_own_keys
        or fx.is_table(table.get("fx"))
        or any(is_list_of_tables(given) or is_pattern(given, folder) for given in tables)
    )


@dataclass(frozen=True)
class Markets:
    """A history, with what only the loading of a scenario needs of its files."""

    history: History
    #: Whether the cube gets those dimensions.
    has_names: bool
    has_dates: bool
    #: For each name: what it is, and all that it may be called, in capitals.
    credits: Sequence[Credit]
    spellings: Sequence[set[str]]
    #: Every name in the files, in capitals, whether it is in the history or not.
    seen: frozenset[str]
    #: All days that were read, and their quotes, of which the history has some names.
    quoted: Quoted
    kept: Ints
    #: For each foreign currency, its price [day], and the whole series of it if there is one.
    rates: Sequence[Floats]
    fx_series: Sequence[Series]
    quote_recovery: float
    window: int
    #: Those in the files that `names` leaves out.
    unchosen: Sequence[Credit]

    def only(self, names: Sequence[int]) -> "Markets":
        history = self.history
        arrays = {
            name: history.array(name) if name.startswith("curve") else history.array(name)[:, names]
            for name in history.stored
        }
        labels = tuple(history.names[k] for k in names)
        return replace(
            self,
            history=_with_arrays(replace(history, names=labels), arrays),
            credits=[self.credits[k] for k in names],
            spellings=[self.spellings[k] for k in names],
            kept=self.kept[names],
        )

    @property
    def _days(self) -> np.ndarray:
        return np.array(self.history.days, "datetime64[D]")

    def stated_recoveries(self) -> Floats:
        """[day, name]: NaN where the quotes state none, and -1 where they state several."""
        days = np.searchsorted(np.array(self.quoted.days, "datetime64[D]"), self._days)
        return np.asarray(self.quoted.recoveries[np.ix_(days, self.kept)])

    def _by_five_year_quote(self, name: int, estimate: Callable[[Series], Floats]) -> Floats:
        """Each day's estimate, from the changes of its quote that is nearest five years."""
        quoted, history = self.quoted, self.history
        days = np.array(quoted.days, "datetime64[D]")
        years = years_to_ends(
            quoted.tenors, np.array([day.toordinal() for day in quoted.days], float)
        )
        figures = [each[:, self.kept[name], 0] for each in quoted.figures]
        spreads = figures[0]
        if quoted.kinds[0] == "upfront":
            spreads = rough_spreads_bp(True, np.stack(figures, axis=1), years)
        ours = np.searchsorted(days, self._days)
        distance = np.where(np.isnan(spreads), np.inf, np.abs(years - 5))[ours]
        nearest = np.where(np.isfinite(distance).any(axis=1), distance.argmin(axis=1), -1)
        found = np.full(len(history.days), np.nan)
        for tenor in np.unique(nearest[nearest >= 0]):
            found = np.where(nearest == tenor, estimate(Series.of(days, spreads[:, tenor])), found)
        return found

    def estimate(self, parameter: str, name: int, foreign: int) -> Floats:
        """[day]"""
        days, window = self._days, self.window
        if parameter == "sigma_y":
            return self._by_five_year_quote(
                name, lambda own: estimates.volatility(own, days, window)
            )
        if not self.fx_series:
            raise RefusalError(
                '"historical" needs a history of exchange rates; add fx = "fx.csv" to [market]'
            )
        rate = self.fx_series[foreign - 1]
        if parameter == "sigma_z":
            return estimates.volatility(rate, days, window)
        return self._by_five_year_quote(
            name, lambda own: estimates.correlation(own, rate, days, window)
        )


def _with_arrays(history: History, arrays: Mapping[str, Floats]) -> History:
    is_quoted = np.asarray(np.isfinite(arrays["quote"]).any(axis=(0, 1)))
    tenors = tuple(tuple(np.flatnonzero(own).tolist()) for own in is_quoted)
    return replace(
        history, tenors_quoted=tenors, stored=tuple(arrays), array=dict(arrays).__getitem__
    )


def _wanted(settings: Mapping[str, Any], needs_past: bool) -> tuple[Wanted, tuple[date, ...]]:
    """What is to be read, and the days that are asked for one by one."""
    dates, names = (
        settings.get("dates", settings.get("trade_date", Span())),
        settings.get("names", ALL),
    )
    listed_days = () if isinstance(dates, Span) else tuple(as_list(dates))
    span = dates if isinstance(dates, Span) else Span(listed_days[0], listed_days[-1])
    each_day = frozenset(listed_days)

    def is_day(day: date) -> bool:
        is_asked = day in each_day if each_day else span.start <= day
        return day <= span.stop and (needs_past or is_asked)

    spellings = {
        text.upper() for name in as_list(names) for text in (name, name.rpartition(" ")[0])
    }
    lone = listed_days[0] if len(listed_days) == 1 else None
    wanted = Wanted(
        is_day,
        None if names == ALL else frozenset(spellings - {""}),
        lone,
        settings.get("roll"),
        "names" in settings,
    )
    return wanted, listed_days


def _chosen_days(
    quoted: Quoted, settings: Mapping[str, Any], listed_days: Sequence[date]
) -> list[date]:
    dates = settings.get("dates")
    if listed_days:
        return list(listed_days)
    if dates is None and len(quoted.days) > 1:
        raise RefusalError(
            f"it has rows for several days, from {quoted.days[0]} to {quoted.days[-1]}; choose one "
            f'in [market], as in trade_date = {quoted.days[-1]}, or take them with dates = "{ALL}"'
        )
    return [day for day in quoted.days if dates is None or dates.start <= day]


def _chosen_names(quoted: Quoted, names: Any, seen: Sequence[str]) -> list[int]:
    credits, labels = quoted.credits, quoted.credits.labels()
    in_order = sorted(range(len(labels)), key=lambda place: labels[place].upper())
    if names is not None and any(not name for name, _ in credits.keys):
        raise RefusalError(
            "it does not say which name each quote is on; head a column Ticker or Name, give each "
            'name a column of its own, or say it, as in { file = "...", name = "ITALY" }'
        )
    if names is None and len(labels) > 1:
        raise RefusalError(
            f"it has quotes on {listed(labels[k] for k in in_order)}; choose one in [market], as "
            "in "
            f'names = "{labels[in_order[0]]}", or take them with names = "{ALL}"'
        )
    if names in (None, ALL):
        return in_order
    chosen = list[int]()
    for name in as_list(names):
        found = [place for place in in_order if name.upper() in credits.spellings(place)]
        if not found:
            cure = (
                suggestion(name, seen) if name not in seen else "it has none on the days asked for"
            )
            raise RefusalError(f"names: there are no quotes on {shown(name)}; {cure}")
        exact = [place for place in found if labels[place].upper() == name.upper()]
        chosen += found if isinstance(names, tuple) else exact or found[:1]
    return list(dict.fromkeys(chosen))


def _unchosen(credits: Credits, kept: Sequence[int], seen: Iterable[str]) -> list[Credit]:
    read = {name.upper() for name, _ in credits.keys}
    unread = [Credit((name,)) for name in seen if name.upper() not in read]
    return unread + [credits.credit(k, ()) for k in sorted({*range(len(credits.keys))} - {*kept})]


def _require_quotes(quoted: Quoted, files: Files) -> None:
    """A fault in most markets is one of the table, such as its unit."""
    is_spoilt = np.isfinite(quoted.faults)
    if 2 * is_spoilt.sum() > (is_spoilt | np.isfinite(quoted.figures[0]).any(axis=-1)).sum():
        raise RefusalError(next(iter(files.reasons)))
    if not np.isfinite(quoted.figures[0][:, :, 0]).any():
        code = files.codes[0] or "domestic"
        raise RefusalError(
            f"it has no {code} quotes on the days and names asked for; check domestic, dates and "
            "select"
        )


def _doubts(history: History, credits: Sequence[Credit]) -> Iterator[str]:
    values, faults = history.array("quote"), history.array("quote_fault")
    if count := int(np.isfinite(faults).any(axis=-1).sum()):
        first = history.reasons[int(faults[np.isfinite(faults)][0])]
        yield f"on {counted(count, 'name-day')} some quotes cannot be used, as here: {first}"
    is_same = ((values[1:] == values[:-1]) | np.isnan(values[1:]) & np.isnan(values[:-1])).all(
        axis=-1
    )
    is_same &= np.isfinite(values[1:]).any(axis=-1)
    run, stale = np.zeros(values.shape[1:3], int), dict[tuple[int, int], date]()
    for day, own in enumerate(is_same, 1):
        run = (run + 1) * own
        for name, currency in np.argwhere(run == STALE_DAYS - 1).tolist():
            stale.setdefault((name, currency), history.days[day - STALE_DAYS + 1])
    if stale:
        which = (
            f"{history.names[n]} {history.label(c)} from {day}".strip()
            for (n, c), day in stale.items()
        )
        yield (
            f"these quotes did not move for {STALE_DAYS} days running, and may be stale: "
            f"{listed(which, 5)}"
        )
    if unlike := [
        name or "the name"
        for name, credit in zip(history.names, credits, strict=True)
        if credit.clauses["foreign"] not in ((), credit.clauses["domestic"])
    ]:
        yield (
            "the domestic and foreign quotes are under different restructuring clauses for "
            f"{listed(unlike, 5)}; "
            "the gap that this makes would be read as devaluation"
        )
    is_spread = np.array(history.kinds) != "upfront"
    if is_spread[0] and (highest := np.nanmax(values[:, :, 0], initial=0)) < 10:
        yield (
            f"the spreads are at most {highest:g} bp; if they are percentages, say {{ file = "
            f'"...", unit = "percent" }}'
        )


def _exchange_rates(
    files: Files, given: Any, days: Sequence[date]
) -> tuple[list[Floats], list[Series]]:
    domestic, *foreign = files.codes
    if not fx.is_table(given):
        return [
            np.full(len(days), pairs.exchange_rate(given, domestic, code)) for code in foreign
        ], []
    rates, series = [], []
    for code, by_day in zip(foreign, fx.read_rates(files, given), strict=True):
        known = sorted(day for day in by_day if day)
        values = np.array([by_day[day] for day in known])
        series.append(Series.of(known, values))
        if None in by_day:  # it serves for each day that has none of its own
            rates.append(np.array([by_day.get(day, by_day[None]) for day in days]))
            continue
        places = files.latest(f"{pairs.usual_pair(str(domestic), str(code))} rate", days, known)
        rates.append(np.where(places >= 0, values[places], np.nan))
    return rates, series


def read_markets(
    table: Mapping[str, Any],
    settings: Mapping[str, Any],
    folder: Path,
    problems: Problems,
    needs_past: bool,
) -> Markets | None:
    """`needs_past`: whether the days before those that are asked for are read too."""
    before, codes = (
        len(problems.found),
        (settings.get("domestic"), *as_list(settings.get("foreign"))),
    )
    files = Files(folder, problems, codes, table.get("select", {}))
    if len(codes) > 2 and not codes[0]:
        problems.add("[market] domestic", 'it is missing; add one, as in domestic = "USD"')
    if "quotes" not in table or len(problems.found) > before:
        return None
    wanted, listed_days = _wanted(settings, needs_past)
    with problems.at("[market] quotes"):
        reader = QuoteReader(files, terms_of(settings), wanted)
        for source in files.sources("quotes", table["quotes"], quotes.OPTIONS):
            reader.read(source)
        quoted = reader.quoted(listed_days)
        if reader.seen:
            kept = np.array(_chosen_names(quoted, settings.get("names"), list(reader.seen)), int)
        _require_quotes(quoted, files)
        if not (days := _chosen_days(quoted, settings, listed_days)):
            raise RefusalError(
                f"it has no rows for the dates, only up to {quoted.days[-1]}; correct them"
            )
    if len(problems.found) > before:
        return None

    at = np.ix_(np.searchsorted(np.array(quoted.days), np.array(days)), kept)
    arrays = dict(
        zip(("quote", "coupon_bp", "recovery"), (own[at] for own in quoted.figures), strict=False)
    )
    arrays["quote_fault"] = quoted.faults[at]
    curve_reader, curves = CurveReader(files, days), {}
    rates, series = list[Floats](), list[Series]()
    for currency in range(len(codes)):
        if (key := "foreign_curve" if currency else "domestic_curve") in table:
            with problems.at(f"[market] {key}"):
                curves[currency] = curve_reader.read(key, table[key], currency)
    if "fx" in table:
        with problems.at("[market] fx"):
            rates, series = _exchange_rates(files, table["fx"], days)
    if len(problems.found) > before:
        return None
    if curves:
        most = max(own.points.shape[1] for own in curves.values())
        arrays["curve"] = np.full((len(days), len(codes), most, 5), np.nan)
        arrays["curve_fault"] = np.full((len(days), len(codes)), np.nan)
        for currency, own in curves.items():
            arrays["curve"][:, currency, : own.points.shape[1]] = own.points
            arrays["curve_fault"][:, currency] = own.faults

    labels = quoted.credits.labels()
    history = History(
        tuple(days),
        tuple(labels[place] for place in kept),
        codes,
        tuple(quoted.tenors),
        (),
        quoted.kinds,
        tuple(curves[k].kind if k in curves else None for k in range(len(codes))),
        tuple(files.reasons),
        settings.get("roll"),
        settings.get("maturity_date"),
        settings.get("quote_coupon_bp", Mark.coupon_bp),
        (),
        arrays.__getitem__,
        readings=files.readings,
    )
    history, names = _with_arrays(history, arrays), settings.get("names")
    credits = [quoted.credits.credit(place, range(1, len(codes))) for place in kept.tolist()]
    ordinals = {day.toordinal() for day in days}
    if run_out := [when for when, on in reader.run_out.items() if on & ordinals]:
        problems.notes.append(
            f"these quotes are left out on the days when they have run out: {listed(run_out)}"
        )
    problems.notes += (*files.notes(), *_doubts(history, credits))
    return Markets(
        history,
        names == ALL or isinstance(names, tuple),
        isinstance(settings.get("dates"), Span | tuple),
        credits,
        [quoted.credits.spellings(place) for place in kept.tolist()],
        frozenset(map(str.upper, reader.seen)).union(
            *map(quoted.credits.spellings, range(len(labels)))
        ),
        quoted,
        kept,
        rates,
        series,
        settings.get("quote_recovery", Mark.recovery),
        settings.get("window", WINDOW),
        _unchosen(quoted.credits, kept.tolist(), reader.seen),
    )
