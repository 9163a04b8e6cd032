"""Put a scenario's parameters on its market and its book, once those are read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from engine.model.parameters import IMPLIED
from store.schema import DATES, Axis, Coordinate, Doubt
from sweep.loading import addressing, by_market
from sweep.loading.arrays import with_trades
from sweep.loading.checking import marks, scope
from sweep.loading.holdings import Holdings, holdings_of
from sweep.loading.memory import Identity
from sweep.loading.reading import names_selected_by
from sweep.loading.sampling.history import with_past_moves
from sweep.loading.stages import MarketAndBook, Overridden, Parameters
from sweep.market import doubts
from sweep.market.conventions import as_days
from sweep.market.markets import DATE, HOLE, NAME, Markets
from sweep.messages.problems import Problems
from sweep.messages.words import listed
from sweep.reading.book.joining import Book
from sweep.reading.market.gathered import Gathered
from sweep.reading.market.settings import require_contracts
from sweep.scenario.addresses import Addresses
from sweep.scenario.dimensions import HISTORY


@dataclass(frozen=True)
class OnMarket:
    """A scenario's parameters with numbers from its market, and what else that market brings."""

    parameters: Parameters
    #: None if there is no market, or it is refused.
    market: Gathered | None = None
    #: The dimensions of days and names.
    axes: Sequence[Axis] = ()
    addresses: Addresses = field(default_factory=Addresses)
    #: What was taken from each table, what is doubtful in it, and the estimates from that.
    readings: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[doubts.Finding] = ()
    doubtful_estimates: Sequence[Coordinate] = ()
    #: If R0 is swept: the recovery that all domestic quotes state, where there is just one.
    recovery: float | None = None


def put_on_market(scenario: Overridden, files: MarketAndBook, problems: Problems) -> OnMarket:
    """Join a scenario's parameters with the market data and the trades that were read.

    In order: add the trades, find the names at which shocks are aimed, give numbers to parameters
    that come from the market, add any historical moves, and flag doubtful data.
    """
    if files.market is None:
        parameters = marks.without_market(scenario.parameters, scenario.document, problems)
        scope.check_remarks(scenario.sampling.remarks, None, problems)
        return OnMarket(parameters)

    parameters = scenario.parameters
    readings = dict(files.market.readings)
    if files.book:
        parameters = with_trades(parameters, files.book, problems)
        readings |= files.book.readings
        problems.notes += _notes_on_events(files.market, files.book)
    elif scenario.document.has_book:  # it is refused
        problems.raise_any()
    elif files.market.events:
        problems.notes.append("[market] events can have no effect, because there is no [book]")

    # Addresses come before the names that nobody trades are dropped, since those may default.
    select = partial(names_selected_by, scenario)
    addressees = addressing.find_addressees(scenario, files.market, files.book, select, problems)
    holdings = holdings_of(files.market, files.book, addressing.defaulting_labels(addressees))
    market = holdings.market
    if holdings.foreign_currency:
        parameters = parameters.with_coordinates(holdings.foreign_currency)
    _note_lack_of_foreign_quotes(holdings, parameters, problems)
    addresses = addressing.addresses_of(addressees, holdings, scenario, problems)
    scope.check_remarks(scenario.sampling.remarks, market, problems)

    defaulters = addressing.defaulting_places(parameters, addresses)
    overrides_fx = "z0" in scenario.overridden_keys
    settled = by_market.settle(
        parameters, holdings, defaulters, problems, overrides_fx=overrides_fx
    )
    parameters = settled.parameters
    markets = settled.markets
    marks.require_foreign_quotes(market.valued, parameters, problems)
    if defaulters and parameters.implies_jump:
        markets = _with_holes_of_defaulters(markets, market, defaulters, problems)
    if scenario.sampling.design.get("design") == HISTORY:
        parameters = with_past_moves(parameters, scenario.sampling.design, market, problems)
    if not files.book:
        require_contracts(markets, market.snapshot, scenario.parameters.given, problems)

    findings = _findings_in_use(market, parameters, overrides_fx=overrides_fx)
    if findings or settled.doubtful_estimates:
        for name, flags in doubts.as_flags(findings, markets).items():
            markets = markets.having(name, flags)
    problems.notes += _notes_on_names(Identity(market))
    problems.notes += marks.notes(market, parameters)
    on_market = OnMarket(
        parameters=parameters,
        market=market.with_markets(markets),
        axes=_axes_of(holdings),
        addresses=addresses,
        readings=readings,
        findings=findings,
        doubtful_estimates=settled.doubtful_estimates,
    )
    if "R0" in parameters.axes:
        return replace(on_market, recovery=_only_recovery(market))
    return on_market


def _notes_on_events(market: Gathered, book: Book) -> Iterator[str]:
    """Yield a note on each credit event whose name has neither quotes nor trades."""
    traded = next((term.values for term in book.terms if term.name == NAME), market.markets.names)
    has_quotes = np.asarray(
        np.isfinite(market.quoted.figures[0][:, market.kept]).any(axis=(0, 2, 3))
    )
    for name, is_quoted in zip(market.markets.names, has_quotes, strict=True):
        if name in market.events and not is_quoted and name not in traded:
            yield f"[market] events: {name} has no quotes and no live trade; check its spelling"


@lru_cache(maxsize=2)
def _notes_on_names(market: Identity[Gathered]) -> tuple[str, ...]:
    return tuple(market.value.notes_on_names())


def _note_lack_of_foreign_quotes(
    holdings: Holdings, parameters: Parameters, problems: Problems
) -> None:
    """Add a warning if the FX jump is implied, and some traded names have no foreign quotes."""
    names = holdings.lacking_foreign_quotes
    if names and IMPLIED in parameters.given.get("gamma_z", ()):
        problems.notes.append(
            f"there are no foreign quotes on {listed(names)}; its domestic trades are valued "
            "all the same, but beside them the foreign figures, such as par_spread, have no jump"
        )


def _axes_of(holdings: Holdings) -> list[Axis]:
    market = holdings.market
    axes = []
    if market.has_dates:
        axes.append(Axis(DATE, tuple(day.isoformat() for day in market.dates), DATES, DATE))
    if holdings.dimension == NAME:
        axes.append(Axis(NAME, market.markets.names, "1", NAME))
    return axes


def _only_recovery(market: Gathered) -> float | None:
    """Return the recovery of the domestic quotes, or None if they state several."""
    stated = market.stated_recoveries
    distinct = np.unique(stated[np.isfinite(stated)]).tolist()
    if len(distinct) > 1:
        return None
    return distinct[0] if distinct else market.quote_recovery


def _findings_in_use(
    market: Gathered, parameters: Parameters, *, overrides_fx: bool
) -> list[doubts.Finding]:
    """Return the findings on doubtful data, without those on data that is not used.

    That leaves out other names, exchange rates that are overridden, and implausible implied jumps
    if no jump is implied.
    """
    if not market.findings:
        return []
    names = {"", *market.markets.names}

    def is_in_use(finding: doubts.Finding) -> bool:
        if finding.series.subject == doubts.FX:
            return not overrides_fx
        if finding.kind == Doubt.WILD_JUMP and not parameters.implies_jump:
            return False
        return finding.series.name in names

    return doubts.within(filter(is_in_use, market.findings), market.markets.ordinals)


def _with_holes_of_defaulters(
    markets: Markets, market: Gathered, defaulters: Sequence[int], problems: Problems
) -> Markets:
    """Mark the days on which a name that may default lacks the quotes that imply its jump."""
    holes = np.zeros(markets.is_quoted.shape)
    for name in defaulters:
        holes[:, name] = market.holes(name, markets.ordinals)
        is_quoted = markets.is_quoted[:, name]
        # A currency that is not quoted, and has not been for a year, has no jump and no hole.
        has_no_jump = ~is_quoted & (holes[:, name] == 0)
        has_jump_at_times = has_no_jump.any(axis=0) & is_quoted.any(axis=0)
        for currency in np.flatnonzero(has_jump_at_times).tolist():
            code = markets.label(currency)
            days = as_days(markets.ordinals[has_no_jump[:, currency]])
            problems.notes.append(
                f"{markets.names[name]} has no {code} quotes in the year to {listed(days, 3)}, "
                f"so its default does not devalue {code} then; add them, or give its gamma_z"
            )
    return markets.having(HOLE, holes) if holes.any() else markets
