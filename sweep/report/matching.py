"""Several cubes in one report: they must hold the same book on the same day."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from engine.model.parameters import ALIASES
from store.cube import Cube
from sweep.analysis.selection import Pairs
from sweep.analysis.subtotals import labels_of
from sweep.book.terms import DOMESTIC_AMOUNT, TRADE, label_name
from sweep.errors import BadInputError
from sweep.market.markets import DATE, NAME
from sweep.messages.words import listed
from sweep.report.book import Book

_TERMS = (NAME, "currency", "coupon_bp", "maturity_date", DOMESTIC_AMOUNT)
#: Two cubes of one market differ by less than this share of their trades' gross value.
_NUMERICAL_ERROR = 2e-4


def choices_for(cube: Cube, cubes: Sequence[Cube], chosen: Pairs) -> Pairs:
    """Return the choices of --sel without those along an axis that only other cubes have.

    A choice of trades holds for every cube, so that all answers are of the same trades.
    """

    def has_axis(each: Cube, name: str) -> bool:
        return ALIASES.get(name, name) in (axis.name for axis in each.axes)

    def is_for_others(name: str) -> bool:
        if any(label_name(name) in labels_of(other) for other in cubes):
            return False
        return not has_axis(cube, name) and any(has_axis(other, name) for other in cubes)

    return [(name, text) for name, text in chosen if not is_for_others(name)]


def _live_trades(book: Book) -> dict[str, dict[str, Any]]:
    """Return the terms of every trade that is live on the valuation day, whichever are chosen."""
    book = book.with_every_trade
    terms = {name: book.terms[name].astype(str) for name in _TERMS if name in book.terms}
    terms["position"] = [f"{position:.12g}" for position in book.positions]
    return {
        label: {name: values[k] for name, values in terms.items()}
        for k, label in enumerate(book.ids)
        if book.positions[k]
    }


def _differences(first: Book, other: Book) -> Iterator[str]:
    """Yield words on each way in which two books are not the same one on the same day."""
    names = first.cube.name, other.cube.name
    if first.day != other.day:
        yield f"the last day is {first.day} in {names[0]}, and {other.day} in {names[1]}"
        return
    if first.units != other.units:
        yield f"money is in {first.units} in {names[0]}, and in {other.units} in {names[1]}"
        return
    ours, theirs = _live_trades(first), _live_trades(other)
    for name, has, lacks in ((names[0], ours, theirs), (names[1], theirs, ours)):
        if only := [label for label in has if label not in lacks]:
            yield f"these trades are live on {first.day} only in {name}: {listed(only, 8)}"
    changed = [
        f"{label} ({term})"
        for label in ours
        if label in theirs
        for term, value in ours[label].items()
        if theirs[label].get(term, value) != value
    ]
    if changed:
        yield f"these trades differ between {names[0]} and {names[1]}: {listed(changed, 8)}"


def has_book(cube: Cube) -> bool:
    return any(axis.name == TRADE for axis in cube.axes)


def require_books(cubes: Sequence[Cube]) -> None:
    for cube in cubes:
        if not has_book(cube):
            raise BadInputError(
                f"{cube.name}: it has no [book], and only books are joined in one report; "
                "make a report of it alone"
            )


def books_of(cubes: Sequence[Cube], chosen: Pairs, by: Sequence[str]) -> list[Book]:
    """Return the chosen part of each cube's book, or refuse cubes that are not of one book and day.

    If the chosen trades are all over, as those of a closed desk are, a cube that no longer has them
    is left out.
    """
    books: list[Book] = []
    refusals: list[str] = []
    for cube in cubes:
        try:
            books.append(Book.of(cube, choices_for(cube, cubes, chosen), by))
        except BadInputError as error:
            refusals += error.problems
    if refusals and (not books or any(book.positions.any() for book in books)):
        raise BadInputError(*refusals)

    cure = "run them again from the same files, or make a report of each"
    if DATE in dict(chosen):
        cure = "leave out --sel date, or the cubes that lack the chosen day"
    if problems := [text for other in books[1:] for text in _differences(books[0], other)]:
        raise BadInputError(*(f"{text}; {cure}" for text in problems))
    return books


def disagreements(books: Sequence[Book]) -> Iterator[str]:
    """Yield a caution if some cube values today's trades otherwise than the first does."""
    of_today = [
        book
        for book in books
        if "value" in book.money and not (book.not_today or book.scenario.search or book.is_pending)
    ]
    for second in of_today[1:]:
        first = of_today[0]
        _, in_first, in_second = np.intersect1d(first.ids, second.ids, return_indices=True)
        ours = first.amounts("value").values[in_first]
        theirs = second.amounts("value").values[in_second]
        is_in_one_alone = np.isnan(ours) != np.isnan(theirs)
        gap = np.nansum(np.abs(ours - theirs))
        if is_in_one_alone.any() or gap > _NUMERICAL_ERROR * np.nansum(np.abs(ours)) + 0.01:
            totals = [book.amounts("value").total().headline for book in (first, second)]
            yield (
                f"The cubes do not agree on today's value: it is {totals[0]} in {first.cube.name}, "
                f"and {totals[1]} in {second.cube.name}. They rest on different markets or "
                "parameters; `sweep diff` says which."
            )
            return
