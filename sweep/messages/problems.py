"""Collect problems, so that a user sees all of them at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from sweep.errors import BadInputError

_MOST_SHOWN = 50


class RefusalError(Exception):
    """What is wrong with one value, and its cure."""


class Problems:
    def __init__(self, source: str) -> None:
        self.source = source
        self.found: list[str] = []
        #: What is legal, but probably a mistake.
        self.notes: list[str] = []

    def add(self, where: str, what: str) -> None:
        self.found.append(": ".join(part for part in (self.source, where[:200], what) if part))

    @contextmanager
    def at(self, where: str) -> Iterator[None]:
        """Note a refusal inside the block, and go on after it."""
        try:
            yield
        except RefusalError as refusal:
            self.add(where, str(refusal))
        except BadInputError as error:
            self.found += error.problems

    def raise_any(self) -> None:
        self.found = list(dict.fromkeys(self.found))
        if len(self.found) > _MOST_SHOWN:
            more = f"{self.source}: and {len(self.found) - _MOST_SHOWN:,} more problems"
            raise BadInputError(*self.found[:_MOST_SHOWN], more)
        if self.found:
            raise BadInputError(*self.found)
