"""A book's value at risk in a report, and its backtest."""

from collections.abc import Iterator
from dataclasses import replace

from sweep.analysis.backtest import Backtest
from sweep.analysis.selection import Selection
from sweep.analysis.value_at_risk import USUAL_LEVEL, Risk, percent, risk_of
from sweep.errors import BadInputError
from sweep.figures import desk
from sweep.figures.labels import NO_VALUE, amount_text, marked, told_apart
from sweep.market.markets import DATE
from sweep.messages.words import counted, listed
from sweep.report.blocks import Answer, Block, Table, Topic
from sweep.report.book import Book
from sweep.views.risk import exception_rows, share_text, worst_rows

_MOST_ROWS, _MOST_CHARTS, _MOST_EXCEPTIONS = 20, 10, 250
VALUE_AT_RISK, BACKTEST = "Value at risk", "Backtest"


def _answer(book: Book, samples: int, risk: Risk) -> Answer:
    """Return the headline of the value at risk, with the shortfall and any warnings."""
    shortfall = amount_text(risk.expected_shortfall, risk.trust, 0)
    detail = f"Expected shortfall: {shortfall}, {risk.meanings[1]}."
    if risk.unmoved:
        detail += f" {counted(risk.unmoved, 'name-day')} had no usable move."
    sentences = [f"It is {risk.meanings[0]} in {risk.basis}."]
    sentences += [f"Note: {warning}." for warning in risk.warnings]
    heading = book.valued.scoped(f"{VALUE_AT_RISK}, {percent(risk.level)}", samples)
    amount = amount_text(risk.value_at_risk, risk.trust, 0)
    return Answer(heading, amount, " ".join(sentences), detail, is_loss=risk.value_at_risk > 0)


def _by_itself(selection: Selection) -> Risk | None:
    try:
        return risk_of(selection)
    except BadInputError:  # none of its trades has a value
        return None


def _shares(book: Book, samples: int, risk: Risk) -> Iterator[Block]:
    """Yield a table of the shares of the shortfall, and with --by each subtotal's own risk."""
    largest_first = sorted(risk.shares, key=lambda label: -abs(risk.shares[label]))
    kept, rest = largest_first[:_MOST_ROWS], largest_first[_MOST_ROWS:]
    rows = [
        [short, share_text(risk, label)]
        for short, label in zip(told_apart(kept, 60), kept, strict=True)
    ]
    if rest:
        of_rest = sum(map(risk.shares.__getitem__, rest))
        rows.append([f"the other {len(rest):,}", amount_text(of_rest, risk.trust)])
    rows.append([book.valued.scoped("total"), amount_text(risk.expected_shortfall, risk.trust)])
    header = [", ".join(risk.by), f"share of the shortfall [{risk.units}]"]
    remark = (
        "A share is the mean loss of those trades in the book's worst samples, so shares add up."
    )
    if not book.by:
        yield Table(header, rows, remark, has_total=True, marks_losses=False)
        return

    groups, positions = book.groups(*book.by), book.selection.positions[book.trade]
    own_risks = [
        _by_itself(book.along(samples).keeping(book.trade, positions[groups[label]]))
        for label in kept
    ]
    for row, own in zip(rows, [*own_risks, *([None] if rest else []), risk], strict=True):
        if own is None:
            row += ["", ""]
        else:
            row += [amount_text(x, own.trust) for x in (own.value_at_risk, own.expected_shortfall)]
    header += [f"own value at risk [{risk.units}]", f"own shortfall [{risk.units}]"]
    remark += " The last two columns take each row by itself, and do not add up."
    yield Table(header, rows, remark, has_total=True, marks_losses=False)
    for label, own in list(zip(kept, own_risks, strict=True))[:_MOST_CHARTS]:
        if own is not None:
            yield replace(desk.losses(own), heading=f"losses of {header[0]} = {label}")
    if kept[_MOST_CHARTS:]:
        yield f"Only the {_MOST_CHARTS} with the largest shares are drawn."


def _backtest(book: Book, risk: Risk, test: Backtest, *dimensions: int) -> Topic:
    """Return the headline of a backtest, its chart, its exceptions and its two tests."""
    rows = exception_rows(test)
    details = [f"in {counted(len(test.dates), 'day')}, where {test.expected:.3g} are expected."]
    if rows:
        details.append(f"The days: {listed([row[0] for row in rows], 4)}.")
    if test.has_zone:
        details.append(f"Basel's zone is {test.zone}.")
    else:
        details.append("These are too few days for Basel's zone.")
    meaning = (
        f"An exception is a day whose loss passed the {percent(test.level)} value at risk of the "
        f"day before, taken over {risk.basis}."
    )
    notes = [f"Note: {reservation}." for reservation in test.reservations]
    count = marked(str(test.exceptions), test.trust.status, test.trust.doubt)
    answer = Answer(
        book.scoped(BACKTEST, *dimensions),
        f"{count} exception" if test.exceptions == 1 else f"{count} exceptions",
        " ".join([meaning, *notes]),
        " ".join(details),
    )
    blocks: list[Block] = [desk.backtest(test, risk.units)]
    if rows:
        header = ["exception", *(f"{name} [{risk.units}]" for name in ("loss", "limit", "excess"))]
        remark = "The limit is the value at risk of the day before."
        if rows[_MOST_EXCEPTIONS:]:
            remark += f" These are the last {_MOST_EXCEPTIONS} of {len(rows):,}."
        blocks.append(Table(header, rows[-_MOST_EXCEPTIONS:], remark, marks_losses=False))
    return Topic(BACKTEST, [answer], [*blocks, test.zone_in_words, test.kupiec_in_words])


def topics(book: Book, samples: int) -> Iterator[Topic]:
    """Yield the value at risk over the dimension `samples`, and its backtest if there is one."""
    dimensions = [d for d in (samples, book.varying(DATE)) if d is not None]
    try:
        risk = risk_of(book.along(*dimensions), USUAL_LEVEL, book.by)
    except BadInputError as error:
        why = str(error).removeprefix(f"{book.cube.name}: ")
        yield Topic(VALUE_AT_RISK, [Answer(VALUE_AT_RISK, NO_VALUE, why)])
        return
    remark = "The samples in which today's book loses most."
    if risk.horizon:
        remark = (
            "The past changes under which today's book loses most, by the day on which each ended."
        )
    header = ["worst", f"loss [{risk.units}]"]
    worst = Table(header, worst_rows(risk, _MOST_ROWS), remark, marks_losses=False)
    blocks = [desk.losses(risk), worst, *_shares(book, samples, risk)]
    yield Topic(VALUE_AT_RISK, [_answer(book, samples, risk)], blocks)
    if risk.backtest:
        yield _backtest(book, risk, risk.backtest, *dimensions)
