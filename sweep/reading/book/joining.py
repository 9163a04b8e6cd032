"""A book as it was read, and one book out of those of several files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from store.schema import Axis, Coordinate
from sweep.book import terms
from sweep.book.terms import TRADE
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.market.account import Reading

#: The unit of a trade's amounts.
OWN_CURRENCY = "the trade's currency"
#: What a trade has for a term that only other files have. Any other label is blank.
_BLANK_TERMS: dict[str, Any] = {
    terms.PRODUCT: terms.CDS,
    terms.UNWOUND_ON: "",
    terms.UNWOUND: 0.0,
}


def along_trades(name: str, values: Sequence[str | float], unit: str, meaning: str) -> Coordinate:
    """Return a term of the trades, which is text or a number, as a coordinate of the cube."""
    array = np.array(values, object if isinstance(values[0], str) else float)
    return Coordinate(name, (TRADE,), array, unit, meaning)


@dataclass(frozen=True)
class Book:
    """The live trades of one file, or of several."""

    axis: Axis
    #: Their terms and labels.
    terms: Sequence[Coordinate]
    #: An account of what was taken from each file.
    readings: Mapping[str, Reading]
    #: The cells of every column, by the key of its heading.
    columns: Mapping[str, Sequence[str]]
    #: False if its ids are only the numbers of its rows.
    has_own_ids: bool = True

    def labelled(self, name: str, label: str, meaning: str) -> "Book":
        """Return the book with a further coordinate, which is the same for all its trades."""
        if any(term.name == name for term in self.terms):
            cure = f'end the label with _, as in "{name}_"'
            raise RefusalError(f"[book] labels: this book has its own use for {name}; {cure}")
        coordinate = Coordinate(
            name, (TRADE,), np.full(len(self.axis), label, object), "1", meaning
        )
        return replace(self, terms=[*self.terms, coordinate])


def joined(books: Mapping[str, Book], first_day: str) -> Book:
    """Return one book with the trades of all, which are given by the names of their files.

    A trade whose file has no trade dates counts from `first_day`.
    """
    axis = Axis(TRADE, _joined_ids(books), "1", "trade")
    coordinates = _joined_terms(list(books.values()), first_day)
    headings = dict.fromkeys(key for book in books.values() for key in book.columns)
    columns: dict[str, list[str]] = {key: [] for key in headings}
    readings: dict[str, Reading] = {}
    for book in books.values():
        for key, cells in columns.items():
            cells += book.columns.get(key, [""] * len(book.axis))
        for key, reading in book.readings.items():
            readings[f"{key} {len(readings) + 1}" if key in readings else key] = reading
    return Book(axis, coordinates, readings, columns)


def _joined_ids(books: Mapping[str, Book]) -> tuple[str, ...]:
    """Return every trade's id, or refuse one that is in two files. A row's number gets its file."""
    ids: list[str] = []
    for file, book in books.items():
        prefix = "" if book.has_own_ids else f"{file} "
        ids += (f"{prefix}{label}" for label in book.axis.values)
    label, count = Counter(ids).most_common(1)[0]
    if count > 1:
        files = listed(file for file, book in books.items() if label in book.axis.values)
        raise RefusalError(f"the id {shown(label)} is in each of {files}; rename one")
    return tuple(ids)


def _joined_terms(books: Sequence[Book], first_day: str) -> list[Coordinate]:
    """Return each term that any book has, for all trades, with a blank where a book lacks it."""
    examples: dict[str, Coordinate] = {}
    for book in books:
        for term in book.terms:
            examples.setdefault(term.name, term)
    blanks = _BLANK_TERMS | {terms.TRADED: first_day}
    if terms.DOMESTIC_AMOUNT not in examples:  # with no forwards, a product is a user's label
        del blanks[terms.PRODUCT]
    coordinates = []
    for name, example in examples.items():
        no_value = terms.NO_LABEL if example.values.dtype == object else np.nan
        blank = blanks.get(terms.without_step(name), no_value)
        values = np.concatenate([_values_of(book, example, blank) for book in books])
        coordinates.append(replace(example, values=values))
    return coordinates


def _values_of(book: Book, example: Coordinate, blank: Any) -> Any:
    for term in book.terms:
        if term.name == example.name:
            return term.values
    return np.full(len(book.axis), blank, example.values.dtype)
