"""What a report says of a book: the answers first, and a section of detail for each.

With several cubes of one book, each question goes to the cube that is best placed to answer it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from store.schema import BOOKED, PNL, parts_of_profit
from sweep.analysis.today import assumed_defaults, place_of_today
from sweep.figures.choice import describe
from sweep.figures.kinds import Limits
from sweep.figures.layout import Layout
from sweep.market.markets import DATE
from sweep.messages.words import counted, listed
from sweep.report import hedges, matching, profit, risk, searches, tables
from sweep.report.blocks import Answer, Sections, Table, Top, Topic
from sweep.report.book import JUMP_TO_DEFAULT, Book
from sweep.report.stresses import Stresses
from sweep.scenario.dimensions import SAMPLE
from sweep.views.tables import table_rows

_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
#: A topic, with the book that it is from.
Sourced = tuple[Book, Topic]


def _value(book: Book) -> Topic:
    """Return the headline of the book's value."""
    total = book.amounts("value").total()
    when = "under no stress"
    if book.not_today:
        when = f"at {book.held}, which is not today" if book.held else "which is not today's"
    meaning = f"The clean value of the trades, {when}. {assumed_defaults(book.cube)}".strip()
    answer = Answer(book.scoped("Value"), total.headline, meaning, is_loss=total.amount < 0)
    return Topic("Value", [answer])


def _quantiles(book: Book, samples: int) -> Topic:
    """Return a table of the quantiles of the book's totals over the dimension `samples`."""
    names = tuple(name for name in tables.LEADING if name in book.money) or book.money
    part = replace(book.along(samples), names=names, quantiles=(samples, _LEVELS)).read()
    header, *rows = table_rows(part, [part.axes[samples]])
    remark = (
        "Quantiles of the total over the samples, of each column by itself. They are levels, and "
        "no losses. A report with --sel sample=... has the stresses, hedges and trades of one."
    )
    return Topic("Quantiles", blocks=[Table(header, rows, remark)])


def _count_days(book: Book) -> int:
    dates = book.scenario.dimension_of(DATE)
    return 1 if dates is None else len(book.cube.axes[dates])


def _best(books: Sequence[Book], merit: Callable[[Book], int]) -> list[Book]:
    """Return the book with the most merit, if any. One with today's cells solved goes first."""
    return sorted(books, key=lambda book: (bool(book.not_today), book.is_pending, -merit(book)))[:1]


def _fullest(books: Sequence[Book], name: str) -> list[Book]:
    """Return the valued trades of the book with the most measures, of those with this variable."""
    having = [book for book in books if name in book.money]
    return [book.valued for book in _best(having, lambda book: len(book.money))]


def _of_risk(books: Sequence[Book]) -> Iterator[Sourced]:
    """Yield each value at risk and backtest. A backtest's own last day gives way to another's."""
    found = [
        (book, list(risk.topics(book, samples)))
        for book in books
        if (samples := book.varying(SAMPLE)) is not None
    ]
    has_one_with_no_backtest = any(len(topics) == 1 for _, topics in found)
    for book, (value_at_risk, *backtest) in found:
        if not (backtest and has_one_with_no_backtest):
            yield book, value_at_risk
    yield from ((book, backtest) for book, topics in found for backtest in topics[1:])


def _answers(books: Sequence[Book], limits: Limits) -> Iterator[Sourced]:
    """Yield the topics that have a headline, in the order in which a desk reads them."""
    with_values = [book for book in books if "value" in book.money]
    for book in _fullest(books, "value"):
        yield book, _value(book)
    for book in _best([book for book in books if PNL in book.money], _count_days):
        yield book, profit.topic(book, limits)
    yield from _of_risk(with_values)
    for book in with_values:
        if (stresses := Stresses(book.valued)).dimensions:
            yield book, stresses.topic(limits)
    for book in _fullest(books, JUMP_TO_DEFAULT):
        yield book, hedges.jump_to_default(book)
    hedged = _best([book for book in books if hedges.names_in(book)], lambda book: len(book.money))
    for book in hedged:
        yield book, hedges.topic(book.valued, [each.valued for each in books if not each.not_today])
    if not hedged:
        remark = 'None were asked for. "hedge_by_tenor" in [book] measures adds them.'
        yield books[0], Topic("Hedges", blocks=[remark])


def _details(books: Sequence[Book], limits: Limits) -> Iterator[Sourced]:
    """Yield the topics with no headline: the value by day, totals, subtotals and trades."""
    over_days = [book for book in books if "value" in book.money and book.varying(DATE) is not None]
    for book in _best(over_days, _count_days):
        dates = book.varying(DATE)
        assert dates is not None
        chart = describe(book.along(dates), Layout("grid", dates), limits)
        yield book, Topic("Value by day", blocks=[chart])

    (main,) = _best(books, lambda book: len(book.money))
    sources: dict[str, Book] = {}
    for book in (main, *(book for book in books if not book.not_today)):
        told_elsewhere = {*hedges.names_in(book), *parts_of_profit(book.money)}
        for name in (name for name in book.money if name not in told_elsewhere):
            sources.setdefault(name, book if name in BOOKED else book.valued)
    if len(sources) > 1:
        yield main, Topic("Totals", blocks=[tables.of_totals(sources, main)])

    book = main.valued
    names = [
        name for name in (*tables.LEADING, JUMP_TO_DEFAULT) if name in book.money
    ] or book.money
    columns = list(map(book.amounts, names))
    subtotals = [tables.by_label(book, label, columns) for label in book.labels]
    yield book, Topic("Subtotals", blocks=subtotals)
    yield book, Topic("Trades", blocks=[tables.of_trades(book)])


def _topics(books: Sequence[Book], limits: Limits) -> list[Sourced]:
    """Return all that is said of the books.

    The numbers of a search are those of the point that was found, and samples that lack today have
    nothing to measure a loss from. Such cubes answer no question about today.
    """
    of_today, apart = [], []
    for book in (book for book in books if book.money):
        samples = book.varying(SAMPLE)
        if search := book.scenario.search:
            apart.append((book, searches.of_book(book, search, limits)))
            apart.append(
                (book, Topic("Trades, at the point found", blocks=[tables.of_trades(book)]))
            )
        elif samples is not None and place_of_today(book.cube, book.cube.axes[samples]) is None:
            apart.append((book, _quantiles(book, samples)))
        else:
            of_today.append(book)
    if not of_today:
        return apart
    return [*_answers(of_today, limits), *apart, *_details(of_today, limits)]


def _subtitle(book: Book) -> str:
    """Return the line that says how many trades there are, on whom, when and in what currency."""
    count = int(np.count_nonzero(book.positions))
    whole = book.with_every_trade
    is_all_live = whole.positions.all()
    trades = counted(
        int(np.count_nonzero(whole.positions)), "trade" if is_all_live else "live trade"
    )
    if book.is_part():
        trades = f"{count:,} of the book's {trades}"
    names = book.live_names
    on_names = f" on {counted(len(names), 'name') if names[1:] else names[0]}" if names else ""
    return f"{trades}{on_names}, valued on {book.day}, in {book.units}"


def _cautions(book: Book) -> Iterator[str]:
    """Yield what a reader must know of one cube before trusting its answers."""
    for why in book.not_today:
        yield f"This is not today's book, since {why}."
    axes, kept = book.cube.axes, book.selection.positions
    parts = [
        f"{len(kept[d]):,} of the {len(axes[d]):,} values of {axes[d].name}"
        for d in book.places
        if len(kept[d]) < len(axes[d])
    ]
    if parts:
        yield (
            f"This is a part of the cube: --sel keeps {listed(parts)}. What is left out may hold a "
            "worse loss, or a later day."
        )
    rest = " An answer that leaves such trades out says so." if book.valued.left_out else ""
    for group in () if book.scenario.search else book.unvalued:
        yield f"On {book.day} {group.in_words}.{rest}"


def of_books(books: Sequence[Book], top: Top, limits: Limits) -> tuple[Top, Sections]:
    """Return the top of the report with the books' cautions and headlines, and their sections."""
    is_joined = len(books) > 1
    answers: list[Answer] = []
    sections: Sections = {}
    for book, topic in _topics(books, limits):
        source = book.cube.name if is_joined else ""
        answers += [replace(answer, source=source) for answer in topic.answers]
        sections[f"{topic.heading} ({source})" if source else topic.heading] = list(topic.blocks)

    sources_of_caution: dict[str, list[str]] = {}
    for book in books:
        for caution in _cautions(book):
            sources_of_caution.setdefault(caution, []).append(book.cube.name)
    cautions = [
        caution if len(sources) == len(books) else f"{listed(sources)}: {caution}"
        for caution, sources in sources_of_caution.items()
    ]
    cautions += [*matching.disagreements(books), *top.cautions]
    return replace(top, subtitle=_subtitle(books[0]), cautions=cautions, answers=answers), sections
