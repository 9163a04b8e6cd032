"""What a report says of a book: the answers first, and a section of detail for each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from store.schema import PNL, PNL_PARTS, Status, parts_of_profit
from sweep.analysis import value_at_risk
from sweep.analysis.selection import Pairs
from sweep.analysis.today import assumed_defaults, place_of_today
from sweep.book.terms import NO_LABEL
from sweep.errors import BadInputError
from sweep.figures import desk
from sweep.figures.choice import describe
from sweep.figures.kinds import Figure, Limits
from sweep.figures.labels import marked, told_apart
from sweep.figures.layout import Layout
from sweep.market.markets import NAME
from sweep.messages.words import counted
from sweep.report import searches
from sweep.report.blocks import Answer, Block, Sections, Table, Top
from sweep.report.book import LEADING, Book, rounded
from sweep.report.stresses import Stresses
from sweep.scenario.dimensions import SAMPLE
from sweep.scenario.resolved import Scenario
from sweep.views.tables import HOLE, table_rows

_LEVELS, _MOST_SHARES, _MOST_HEDGES = (0.01, 0.05, 0.5, 0.95, 0.99), 20, 4
_HEDGE = "hedge_"
Told = tuple[Answer | None, list[Block]]


def _dimension(book: Book, is_it: str) -> int | None:
    """That of the dates or of the samples, if several are chosen."""
    return next((d for d in book.selection.free if book.cube.axes[d].name == is_it), None)


def _over_days(book: Book, name: str, limits: Limits) -> Iterator[Figure]:
    if (dates := _dimension(book, "date")) is not None:
        layout = Layout("causes" if name == PNL else "grid", dates)
        yield describe(book.along(dates, name=name), layout, limits)


def _total(book: Book, name: str) -> tuple[str, bool]:
    """A headline's figure, and whether it is negative."""
    amount = float(book.amounts(name).sum())
    return (rounded(amount, book.total) if amount == amount else "no value"), amount < 0


def _value(book: Book, limits: Limits) -> Told:
    """Return the headline of the book's value, and any chart of it over the days."""
    figure, is_loss = _total(book, "value")
    when = f"at {book.held}" if book.not_today and book.held else "under no stress"
    if book.not_today:
        when = f"{when}, which is not today" if book.held else "which is not today's"
    heading = "Value of this part" if book.is_part else "Value"
    meaning = f"The clean value of the trades, {when}. {assumed_defaults(book.cube)}".strip()
    answer = Answer(heading, figure, meaning, book.lacking(), is_loss)
    return answer, list(_over_days(book, "value", limits))


def _profit(book: Book, limits: Limits) -> Told:
    """Return the headline of the day's profit, and the charts and table of its causes."""
    figure, is_loss = _total(book, PNL)
    parts = parts_of_profit(book.money)
    has_all_parts = set(parts) >= set(PNL_PARTS)
    amounts = {name.removeprefix("pnl_"): float(book.amounts(name).sum()) for name in parts}
    causes = sorted((c for c in amounts if abs(amounts[c]) >= 0.5), key=lambda c: -abs(amounts[c]))
    detail = "; ".join(f"{cause} {amounts[cause]:z,.0f}" for cause in causes)
    meaning = "The change of dirty value since the previous day, with cash, by its causes."
    if holes := int((book.trades.status == Status.INVALID).sum()):
        meaning += f" {HOLE} It lacks {counted(holes, 'trade')} with no value, to be booked later."
    blocks: list[Block] = []
    if has_all_parts:
        blocks.append(describe(book.along(name=PNL), Layout("causes"), limits))
    if book.labels:
        label = book.labels[0]
        moved = [name for name in parts if book.amounts(name).any()]
        moved.sort(key=lambda name: -np.abs(book.amounts(name)).sum())
        blocks.append(book.table(label, book.groups(label), [PNL, *moved]))
    else:
        blocks.append(book.totals([PNL, *parts]))
    if has_all_parts:  # last, since the tables are of one day
        blocks += _over_days(book, PNL, limits)
    return Answer("Profit and loss", figure, meaning, detail, is_loss), blocks


def _risk(book: Book, samples: int) -> Told:
    """Return the headline of value at risk, and its losses, worst samples, shares and backtest.

    `samples` is the dimension of the samples.
    """
    dates = [d for d in [_dimension(book, "date")] if d is not None]
    try:
        risk = value_at_risk.risk_of(book.along(samples, *dates))
    except BadInputError as error:
        return Answer(
            "Value at risk", "no value", str(error).removeprefix(f"{book.cube.name}: ")
        ), []
    status = Status.IMPRECISE if (risk.status == Status.IMPRECISE).any() else Status.OK
    detail = f"Expected shortfall: {risk.expected_shortfall:z,.0f}, {risk.meanings[1]}."
    if risk.unmoved:
        detail += f" {counted(risk.unmoved, 'name-day')} had no usable move."
    if risk.backtest:
        detail += f" Backtest: {risk.backtest.verdict}."
    answer = Answer(
        f"Value at risk, {value_at_risk.percent(risk.level)}",
        marked(f"{risk.value_at_risk:z,.0f}", status, int(risk.doubt[: risk.tail].max())),
        " ".join(
            [
                f"It is {risk.meanings[0]} in {risk.basis}.",
                *(f"Note: {warning}." for warning in risk.warnings),
            ]
        ),
        detail,
        is_loss=risk.value_at_risk > 0,
    )
    worst = [
        [label, marked(f"{loss:z,.2f}", risk.status[k], risk.doubt[k])]
        for k, (label, loss) in enumerate(list(risk.worst().items())[:_MOST_SHARES])
    ]
    labels = sorted(risk.shares, key=lambda label: -abs(risk.shares[label]))
    shares = list(zip(told_apart(labels, 60), map(risk.shares.__getitem__, labels), strict=True))
    if smaller := shares[_MOST_SHARES:]:
        shares[_MOST_SHARES:] = [
            (f"the other {len(smaller):,}", sum(share for _, share in smaller))
        ]
    rows = [
        [label, f"{share:z,.2f}"] for label, share in (*shares, ("total", risk.expected_shortfall))
    ]
    return answer, [
        desk.losses(risk),
        Table(["worst", f"loss [{risk.units}]"], worst, marks_losses=False),
        Table(
            [", ".join(risk.by), f"share of the shortfall [{risk.units}]"],
            rows,
            has_total=True,
            marks_losses=False,
        ),
        *([desk.backtest(risk.backtest, risk.units)] if risk.backtest else []),
    ]


def _hedges(book: Book, names: list[str]) -> Told:
    """Return the headline of the largest hedges, and a table of all by name and tenor.

    `names` are the variables that hold the hedge notional of each tenor.
    """
    # One name's contracts hedge no other.
    groups = book.groups(NAME) if NAME in book.terms else {"": np.arange(book.count)}
    groups.pop(NO_LABEL, None)  # the forwards
    notionals = {
        f"{label} {name.removeprefix(_HEDGE)}".strip(): float(book.amounts(name)[trades].sum())
        for label, trades in groups.items()
        for name in names
    }
    meaning = (
        "The protection, in the quoted domestic contracts, that leaves the value unmoved by any "
        "domestic quote."
    )
    table = book.table(NAME, {k or "all": v for k, v in groups.items()}, names, has_total=False)
    blocks: list[Block] = [f"{meaning} Buy what is positive.", replace(table, marks_losses=False)]
    if np.isnan(list(notionals.values())).any():
        return Answer("Hedge", "no value", meaning), blocks
    # Notionals that round to 0 are no orders.
    largest = sorted(
        (k for k in notionals if abs(notionals[k]) >= 0.5), key=lambda k: -abs(notionals[k])
    )
    orders = [
        f"{'buy' if notionals[k] > 0 else 'sell'} {rounded(abs(notionals[k]), book.total)}"
        for k in largest
    ]
    further_orders = [
        f"{order} of {k}" for order, k in zip(orders[1:_MOST_HEDGES], largest[1:], strict=False)
    ]
    if largest[_MOST_HEDGES:]:
        further_orders.append(f"and {len(largest) - _MOST_HEDGES:,} smaller ones")
    if not largest:
        return Answer("Hedge", "none", meaning), blocks
    return Answer(
        "Hedge", orders[0], meaning, "; ".join([f"of {largest[0]}", *further_orders]) + "."
    ), blocks


def _quantiles(book: Book, samples: int) -> Table:
    """Return a table of the quantiles of the book's totals over the dimension `samples`."""
    names = tuple(name for name in LEADING if name in book.money) or tuple(book.money)
    part = replace(book.along(samples), names=names, quantiles=(samples, _LEVELS)).read()
    header, *rows = table_rows(part, [part.axes[samples]])
    remark = (
        "Quantiles of the total over the samples, of each column by itself. They are levels, and "
        "no losses. A report with --sel sample=... has the stresses, hedges and trades of one."
    )
    return Table(header, rows, remark)


def _subtitle(book: Book, scenario: Scenario) -> str:
    """Return the line that says how many trades there are, on whom, when and in what currency."""
    assert scenario.markets is not None
    axes = book.cube.axes
    day = next((axes[d].values[k] for d, k in book.places.items() if axes[d].is_dates), None)
    trades = counted(len(axes[book.trade]), "trade")
    trades = f"{book.count:,} of the book's {trades}" if book.is_part else trades
    names = (
        sorted({*book.terms[NAME]} - {NO_LABEL})
        if NAME in book.terms
        else [n for n in scenario.markets.names if n]
    )
    on_names = f" on {counted(len(names), 'name') if names[1:] else names[0]}" if names else ""
    currency = scenario.markets.domestic or "the domestic currency"
    return f"{trades}{on_names}, valued on {day or scenario.dates[0]}, in {currency}"


def _told(book: Book, limits: Limits) -> Iterator[tuple[str, Told]]:
    """Yield the heading of each section of a book's report, with its headline and its blocks."""
    samples = _dimension(book, SAMPLE)
    has_value = "value" in book.money
    if has_value:
        yield "Value by day", _value(book, limits)
    if PNL in book.money:
        yield "Profit and loss", _profit(book, limits)
    if has_value and samples is not None:
        yield "Value at risk", _risk(book, samples)
    if has_value and (stresses := Stresses(book)).dimensions:
        yield "Stresses", stresses.told(limits)
    if hedges := [name for name in book.money if name.startswith(_HEDGE)]:
        yield "Hedges", _hedges(book, hedges)
    else:
        yield (
            "Hedges",
            (None, ['None were asked for. "hedge_by_tenor" in [book] measures adds them.']),
        )
    totalled = [name for name in book.money if name not in (*hedges, *parts_of_profit(book.money))]
    yield "Totals", (None, [book.totals(totalled)] if len(totalled) > 1 else [])
    leading = [name for name in (*LEADING, "jump_to_default") if name in book.money] or book.money
    yield (
        "Subtotals",
        (None, [book.table(label, book.groups(label), leading) for label in book.labels]),
    )
    yield "Trades", (None, [book.of_trades()])


def of_book(
    book: Book, scenario: Scenario, top: Top, chosen: Pairs, limits: Limits
) -> tuple[Top, Sections]:
    """Return the top of the report with the book's headlines added, and the book's sections.

    Samples that lack today have nothing to measure a loss from, and so get only quantiles.
    """
    title = top.title
    if book.is_part:
        trade_filters = [
            pair for pair in chosen if pair[0] not in {book.cube.axes[d].name for d in book.places}
        ]
        title += f": the part with {', '.join(f'{name} = {text}' for name, text in trade_filters)}"
    cautions = [f"This is not today's book, since {why}." for why in book.not_today]
    top = replace(
        top, title=title, subtitle=_subtitle(book, scenario), cautions=[*cautions, *top.cautions]
    )
    if not book.money:
        return top, {}
    if search := scenario.search:
        # Its other figures are those of the point that was found, and none of them is today's.
        answer, blocks = searches.of_book(book, scenario, search, limits)
        sections: Sections = {
            "The search": blocks,
            "Trades, at the point found": [book.of_trades()],
        }
        return replace(top, answers=[answer]), sections
    samples = _dimension(book, SAMPLE)
    if samples is not None and place_of_today(book.cube, book.cube.axes[samples]) is None:
        return top, {"Totals": [_quantiles(book, samples)]}
    told = dict(_told(book, limits))
    answers = [answer for answer, _ in told.values() if answer]
    return replace(top, answers=answers), {heading: blocks for heading, (_, blocks) in told.items()}
