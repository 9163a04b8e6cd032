"""A long column of few different texts, so that Python runs once for each text and not each row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Labels:
    #: For each entry, the place of its text.
    codes: Ints
    #: No two are equal. Some may be of no entry.
    texts: tuple[str, ...]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Labels":
        places = {text: place for place, text in enumerate(dict.fromkeys(cells))}
        return cls(np.fromiter(map(places.__getitem__, cells), np.int32, len(cells)), (*places,))

    @classmethod
    def constant(cls, text: str, length: int) -> "Labels":
        return cls(np.zeros(length, np.int32), (text,))

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        """One after another."""
        places: dict[str, int] = {}
        codes = [part.each(lambda t: places.setdefault(t, len(places)), np.int32) for part in parts]
        return cls(np.concatenate(codes), (*places,))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, entry: int) -> str:
        return str(self.texts[self.codes[entry]])

    def take(self, entries: Ints | Bools) -> "Labels":
        return Labels(self.codes[entries], self.texts)

    def each(self, function: Callable[[str], Any], kind: Any = float) -> NDArray[Any]:
        """The function of each entry."""
        return np.array([function(text) for text in self.texts], kind).take(self.codes)

    def where(self, test: Callable[[str], Any]) -> Bools:
        return self.each(lambda text: bool(test(text)), bool)

    def mapped(self, function: Callable[[str], str]) -> "Labels":
        new = Labels.of([function(text) for text in self.texts])
        return new.take(self.codes)

    def paired(self, other: "Labels", function: Callable[[str, str], str]) -> "Labels":
        """The function of each entry and of the other's."""
        count = len(other.texts)
        pairs, which = np.unique(self.codes.astype(int) * count + other.codes, return_inverse=True)
        texts = [function(self.texts[p // count], other.texts[p % count]) for p in pairs.tolist()]
        return Labels.of(texts).take(which)

    def unless(self, is_replaced: Bools, other: "Labels") -> "Labels":
        if not is_replaced.any():
            return self
        both, length = Labels.joined([self, other]), len(self)
        return both.take(np.arange(length) + length * is_replaced)

    def otherwise(self, other: "Labels") -> "Labels":
        """The other's text wherever this has none."""
        if self.texts == ("",):
            return other
        if other.texts == ("",) or "" not in self.texts:
            return self
        return self.unless(self.codes == self.texts.index(""), other)

    def filled_down(self) -> "Labels":
        """A blank is the text above it."""
        if "" not in self.texts:
            return self
        is_filled = self.codes != self.texts.index("")
        return self.take(np.maximum.accumulate(np.arange(len(self)) * is_filled))

    @property
    def compact(self) -> "Labels":
        """Without the texts that no entry has."""
        is_used = np.bincount(self.codes, minlength=len(self.texts)) > 0
        texts = tuple(text for text, used in zip(self.texts, is_used, strict=True) if used)
        return Labels((np.cumsum(is_used, dtype=np.int32) - 1)[self.codes], texts)

    @property
    def stated(self) -> list[str]:
        """The different texts that entries have, but for a blank."""
        return [text for text in self.compact.texts if text]
