"""Read the market of a scenario, and the book that is priced on it."""

from pathlib import Path

import numpy as np

from engine.model.parameters import HISTORICAL, IMPLIED
from store.schema import DATES, Axis, Coordinate, Doubt
from sweep.book import terms as book
from sweep.book.reading.against import Against
from sweep.loading import by_market, marks, reach, risk
from sweep.loading.draft import Draft
from sweep.loading.memory import remembered
from sweep.market import doubts
from sweep.market.markets import DATE, NAME, Markets
from sweep.market.reading.gather import Gathered, gather
from sweep.market.reading.settings import require_contracts, settings_of
from sweep.messages.words import listed
from sweep.tables.series import SIDES


def read(draft: Draft, folder: Path) -> tuple[Markets | None, list[Axis]]:
    """The markets, if they can be used, and the dimensions that they bring."""
    found, given, has_book = _gathered(draft, folder), draft.given(), "book" in draft.document
    if has_book:
        risk.read_book(draft, folder, _against(found, draft) if found else None)
    if found is None:
        marks.do_without(draft)
        reach.check_remarks(draft, None)
        return None, []
    if "trades" in draft.readings:
        found = _of_book(found, draft)
    reach.check_remarks(draft, _reach(found))
    markets = by_market.resolve(found, draft)
    marks.require_foreign_quotes(markets, draft)
    if not has_book:
        require_contracts(markets, given, draft.problems)
    draft.readings = {**found.readings, **draft.readings}
    draft.findings = _findings(found, draft)
    draft.problems.notes += (*marks.doubts(found, draft), *doubts.notes(draft.findings))
    axes = []
    if found.has_dates:
        axes.append(Axis(DATE, tuple(day.isoformat() for day in markets.days), DATES, DATE))
    if found.has_names and not has_book:
        axes.append(Axis(NAME, markets.names, "1", NAME))
    return markets, axes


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
    if "window" in table and not needs_past:
        problems.notes.append(
            f'[market] window can have no effect, because nothing is "{HISTORICAL}"'
        )
    return remembered(
        lambda: gather(table, settings, folder, problems, needs_past, has_book),
        (table, needs_past, has_book),
        folder,
        problems,
    )


def _against(found: Gathered, draft: Draft) -> Against:
    markets = found.markets
    return Against(
        today=markets.days[0],
        roll=markets.roll_on(markets.days[0]),
        codes=dict(zip((*SIDES, *map(str, markets.codes[2:])), markets.codes, strict=True)),
        credits=dict(zip(markets.names, found.credits, strict=True)),
        by_name=found.has_names,
        leaves_out_others=NAME in draft.overrides,
        has_dates=found.has_dates,
        others=found.unchosen,
    )


def _reach(found: Gathered) -> reach.Reach:
    markets, others = found.markets, [*found.spelt, *found.credits[0].others]
    return reach.Reach(found.credits, others, markets.codes, {s: markets.tenors(s) for s in SIDES})


def _of_book(found: Gathered, draft: Draft) -> Gathered:
    """Keep the names that are traded. With several foreign currencies, give each trade its own."""
    if found.is_one:
        return found
    terms = {each.name: each.values for each in draft.coordinates}
    if NAME in terms:
        traded = set(terms[NAME])
        found = found.only([k for k, name in enumerate(found.markets.names) if name in traded])
    markets = found.markets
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


def _findings(found: Gathered, draft: Draft) -> list[doubts.Finding]:
    """Those of the scenario's own names and days."""
    names = {"", *found.markets.names}

    def counts(finding: doubts.Finding) -> bool:
        if finding.series.subject == doubts.FX:
            return "z0" not in draft.overridden
        if finding.kind == Doubt.WILD_JUMP and not draft.implies_jump:
            return False
        return finding.series.name in names

    return doubts.within(filter(counts, found.findings), found.days) if found.findings else []
