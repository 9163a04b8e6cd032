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

#: What a trade has for a term that only other files have. Any other label is blank.
_BLANK_TERMS: dict[str, Any] = {
    terms.PRODUCT: terms.CDS,
    terms.UNWOUND_ON: "",
    terms.UNWOUND: 0.0,
}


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
    ids = [
        str(label) if book.has_own_ids else f"{file} {label}"
        for file, book in books.items()
        for label in book.axis.values
    ]
    if repeated := [label for label, count in Counter(ids).items() if count > 1]:
        files = listed(file for file, book in books.items() if repeated[0] in book.axis.values)
        raise RefusalError(f"the id {shown(repeated[0])} is in each of {files}; rename one")

    examples = {term.name: term for book in reversed([*books.values()]) for term in book.terms}
    in_order = dict.fromkeys(term.name for book in books.values() for term in book.terms)
    blanks = _BLANK_TERMS | {terms.TRADED: first_day}
    coordinates = []
    for example in map(examples.__getitem__, in_order):
        no_value = terms.NO_LABEL if example.values.dtype == object else np.nan
        blank = blanks.get(terms.without_step(example.name), no_value)
        if example.name == terms.PRODUCT and terms.DOMESTIC_AMOUNT not in examples:
            blank = no_value  # it is a label of the user's
        parts = [_values_of(book, example, blank) for book in books.values()]
        coordinates.append(replace(example, values=np.concatenate(parts)))

    columns = {
        key: [
            text for book in books.values() for text in book.columns.get(key, [""] * len(book.axis))
        ]
        for key in dict.fromkeys(key for book in books.values() for key in book.columns)
    }
    readings: dict[str, Reading] = {}
    for book in books.values():
        for key, reading in book.readings.items():
            readings[f"{key} {len(readings) + 1}" if key in readings else key] = reading
    return Book(Axis(TRADE, tuple(ids), "1", "trade"), coordinates, readings, columns)


def _values_of(book: Book, example: Coordinate, blank: Any) -> Any:
    for term in book.terms:
        if term.name == example.name:
            return term.values
    return np.full(len(book.axis), blank, example.values.dtype)
