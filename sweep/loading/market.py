"""Read the market of a scenario, and the book that is priced on it."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from engine.model.parameters import HISTORICAL, IMPLIED
from store.schema import DATES, PNL, Axis, Coordinate, Doubt
from sweep.book import terms as book
from sweep.loading import addressing, by_market, risk
from sweep.loading.checking import marks, reach
from sweep.loading.draft import Draft
from sweep.loading.memory import remembered
from sweep.loading.sampling import history
from sweep.market import doubts
from sweep.market.conventions import as_days
from sweep.market.markets import DATE, HOLE, NAME, Markets
from sweep.messages.problems import Problems
from sweep.messages.words import listed
from sweep.reading.book.against import Against
from sweep.reading.market.gather import Needs, gather
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.settings import ALL, require_contracts, settings_of
from sweep.reading.tables.series import SIDES
from sweep.scenario.dimensions import HISTORY
from sweep.valuation.cds import has_domestic_market

#: The keys of [market] that say which names a table of quotes has.
_OF_QUOTES = (
    "quotes",
    "trade_date",
    "dates",
    "domestic",
    "foreign",
    "quote_type",
    "quote_coupon_bp",
    "foreign_quote_type",
    "roll",
)


def read(draft: Draft, folder: Path) -> tuple[Gathered | None, list[Axis]]:
    """The markets, if they can be used, and the dimensions that they bring."""
    found, given, has_book = _gathered(draft, folder), draft.given(), "book" in draft.document
    if has_book:
        risk.read_book(draft, folder, _against(found, draft) if found else None)
    if found is None:
        marks.do_without(draft)
        reach.check_remarks(draft, None)
        return None, []
    if has_book and "trades" not in draft.readings:
        draft.problems.raise_any()
    meant = addressing.find(found, draft, partial(_selected, draft, folder))
    if has_book:
        found = _of_book(found, draft, addressing.defaulting(meant))
    draft.addresses = addressing.settle(meant, found, draft)
    reach.check_remarks(draft, _reach(found))
    markets = by_market.resolve(found, draft)
    marks.require_foreign_quotes(found.valued, draft)
    markets = _with_holes_of_defaulters(markets, found, draft)
    if draft.design.get("design") == HISTORY:
        history.add_samples(draft, markets, found.dates, found.has_dates)
    if not has_book:
        require_contracts(markets, found.snapshot, given, draft.problems)
    draft.readings = {**found.readings, **draft.readings}
    draft.findings = _findings(found, draft)
    markets = _with_doubts(markets, draft)
    if "R0" in draft.axes:
        draft.market_recovery = _only_recovery(found)
    draft.problems.notes += (*found.notes_on_names(), *marks.doubts(found, draft))
    axes = []
    if found.has_dates:
        axes.append(Axis(DATE, tuple(day.isoformat() for day in found.dates), DATES, DATE))
    if found.has_names and not has_book:
        axes.append(Axis(NAME, markets.names, "1", NAME))
    return found.with_markets(markets), axes


def _gathered(draft: Draft, folder: Path) -> Gathered | None:
    table, problems, given = draft.market, draft.problems, draft.given()
    if "market" not in draft.document or (settings := settings_of(table, given, problems)) is None:
        return None
    has_book = "book" in draft.document
    if isinstance(settings.get("foreign"), tuple) and not has_book:
        problems.add(
            "[market] foreign", "only a [book] has several; name one, and make a cube for each"
        )
        return None
    needs_past = any(HISTORICAL in values for values in given.values())
    looks_back = draft.design.get("design") == HISTORY or (
        has_book and PNL in risk.wanted_measures(draft)
    )
    if "window" in table and not needs_past:
        problems.notes.append(
            f'[market] window can have no effect, because nothing is "{HISTORICAL}"'
        )
    return remembered(
        lambda: gather(
            table, settings, folder, problems, Needs(needs_past or looks_back, looks_back, has_book)
        ),
        (table, needs_past, looks_back, has_book),
        folder,
        problems,
    )


def _selected(draft: Draft, folder: Path, wanted: Mapping[str, Any]) -> Sequence[str] | None:
    """The names whose quotes have these cells too. None if they have no such columns."""
    kept = (*_OF_QUOTES, "select")
    table = {key: own for key, own in draft.market.items() if key in kept}
    table |= {"select": {**table.get("select", {}), **wanted}, "names": ALL}
    problems = Problems(draft.problems.source)
    settings = settings_of(table, {}, problems) or {}
    found = remembered(
        lambda: gather(table, settings, folder, problems, Needs()), table, folder, problems
    )
    if found is None:
        return [] if any("no row" in text for text in problems.found) else None
    return [*found.markets.names, *(text for credit in found.credits for text in credit.names)]


def _since(found: Gathered) -> date:
    """The earliest day that a profit on the first day may start from."""
    if not found.looks_back:
        return found.dates[0]
    past = found.markets
    today = int(past.place_of(found.days[0]))
    has_market = has_domestic_market(past)
    has_quotes = np.concatenate([has_market, has_market & past.is_quoted], axis=-1)
    is_to_come = has_quotes[today:].any(axis=0)
    days = np.arange(today).reshape(-1, 1, 1)
    last_quoted = np.where(has_quotes[:today], days, -1).max(axis=0, initial=-1)
    starts = last_quoted[is_to_come & (last_quoted >= 0)]
    return past.days[int(starts.min(initial=max(today - 1, 0)))]


def _against(found: Gathered, draft: Draft) -> Against:
    markets = found.valued
    return Against(
        today=markets.days[0],
        since=_since(found),
        first_day=found.markets.days[0],
        last_day=markets.days[-1],
        roll=markets.roll_on(markets.days[0]),
        codes=dict(zip((*SIDES, *map(str, markets.codes[2:])), markets.codes, strict=True)),
        credits=dict(zip(markets.names, found.credits, strict=True)),
        by_name=found.has_names,
        leaves_out_others=NAME in draft.overrides,
        has_dates=found.has_dates,
        is_past=found.has_later_days or DATE in draft.overrides,
        others=found.unchosen,
    )


def _reach(found: Gathered) -> reach.Reach:
    markets, others = found.valued, [*found.spelt, *found.credits[0].others]
    return reach.Reach(found.credits, others, markets.codes, {s: markets.tenors(s) for s in SIDES})


def _of_book(found: Gathered, draft: Draft, also: set[str]) -> Gathered:
    """Keep the names that are traded. With several foreign currencies, give each trade its own."""
    if found.is_one:
        return found
    terms = {each.name: each.values for each in draft.coordinates}
    if NAME in terms:
        traded = set(terms[NAME]) | also
        found = found.only([k for k, name in enumerate(found.markets.names) if name in traded])
    markets = found.valued
    names = book.Trades.of(draft.coordinates, markets).name
    is_quoted = np.asarray(np.isfinite(markets.array("quote")).any(axis=(0, 3)))[names, 1:]
    is_domestic = terms["currency"] == markets.label(0)
    if len(markets.codes) > 2:
        first_quoted = np.array(markets.codes[1:], object)[is_quoted.argmax(axis=1)]
        foreign = np.where(is_domestic, first_quoted, terms["currency"])
        meaning = "currency of its foreign figures, such as par_spread"
        draft.coordinates.append(Coordinate(book.FOREIGN, (book.TRADE,), foreign, "1", meaning))
    unquoted = [markets.names[k] or "the name" for k in names[is_domestic & ~is_quoted.any(axis=1)]]
    if unquoted and IMPLIED in draft.given().get("gamma_z", ()):
        draft.problems.notes.append(
            f"there are no foreign quotes on {listed(unquoted)}; its domestic trades are valued "
            "all the same, but beside them the foreign figures, such as par_spread, have no jump"
        )
    return found


def _only_recovery(found: Gathered) -> float | None:
    stated = found.stated_recoveries
    distinct = np.unique(stated[np.isfinite(stated)]).tolist() or [found.quote_recovery]
    return None if distinct[1:] else distinct[0]


def _findings(found: Gathered, draft: Draft) -> list[doubts.Finding]:
    """Return the findings about data that the scenario uses, on all days of its markets."""
    names = {"", *found.markets.names}

    def counts(finding: doubts.Finding) -> bool:
        if finding.series.subject == doubts.FX:
            return "z0" not in draft.overridden
        if finding.kind == Doubt.WILD_JUMP and not draft.implies_jump:
            return False
        return finding.series.name in names

    days = found.markets.ordinals
    return doubts.within(filter(counts, found.findings), days) if found.findings else []


def _with_doubts(markets: Markets, draft: Draft) -> Markets:
    if not (draft.findings or draft.doubtful_estimates):
        return markets
    for name, flags in doubts.as_flags(draft.findings, markets).items():
        markets = markets.having(name, flags)
    return markets


def _with_holes_of_defaulters(markets: Markets, found: Gathered, draft: Draft) -> Markets:
    """Mark the days on which a name that may default lacks the quotes that imply its jump."""
    if not (defaulters := by_market.defaulters(draft)) or not draft.implies_jump:
        return markets
    holes = np.zeros(markets.is_quoted.shape)
    for name in defaulters:
        holes[:, name] = found.holes(name, markets.ordinals)
        has_no_jump = ~markets.is_quoted[:, name] & (holes[:, name] == 0)
        is_quoted_later = has_no_jump.any(axis=0) & markets.is_quoted[:, name].any(axis=0)
        for currency in np.flatnonzero(is_quoted_later).tolist():
            code, days = (
                markets.label(currency),
                as_days(markets.ordinals[has_no_jump[:, currency]]),
            )
            draft.problems.notes.append(
                f"{markets.names[name]} has no {code} quotes in the year to {listed(days, 3)}, "
                f"so its default does not devalue {code} then; add them, or give its gamma_z"
            )
    return markets.having(HOLE, holes) if holes.any() else markets
