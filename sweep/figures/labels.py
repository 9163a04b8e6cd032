"""The text in a picture: figures with their marks, and labels that can be told apart."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from engine.model.arrays import Floats
from store.schema import HAS_VALUE, Status
from sweep.analysis.parts import Trust
from sweep.messages.words import plain, shortened

#: The sign of every negative figure in a picture.
MINUS = "\u2212"
#: They stand before a value that is imprecise, and after one whose market data is in doubt.
IMPRECISE, DOUBTFUL = "≈", "?"
#: It stands after a profit that lacks a name on some day. That is booked on its next quoted day.
HOLE = "*"
NO_VALUE = "no value"
LEGEND = f"{IMPRECISE} marks an imprecise value, and {DOUBTFUL} one that rests on doubtful data."


def marked(text: str, status: int, doubt: int) -> str:
    """A value with its marks, or else the word for its status."""
    if status not in HAS_VALUE:
        return Status(status).word
    return f"{IMPRECISE if status == Status.IMPRECISE else ''}{text}{DOUBTFUL if doubt else ''}"


def amount_text(amount: float, trust: Trust, decimals: int = 2) -> str:
    """Return an amount of money with the marks of the cells that it rests on."""
    return marked(f"{amount:z,.{decimals}f}", trust.status, trust.doubt)


def signed(text: str) -> str:
    """Our own text, with the minus sign of the ticks before each negative figure."""
    return re.sub(r"(?:^|(?<== ))-(?=\d)", MINUS, text)


def short_figures(values: Floats, among: Floats | None = None) -> list[str]:
    """All have the decimals that suit the largest `among` them."""
    largest = float(np.abs(np.nan_to_num(values if among is None else among)).max(initial=0))
    decimals = int(np.clip(3 - np.floor(np.log10(largest or 1000)), 0, 12))
    return [signed(f"{x:z,.{decimals}f}") if x == x else "none" for x in values.tolist()]


def decimals_for(values: Sequence[float]) -> int:
    """The fewest that write each of some round values in full."""
    slack = 1e-9 * max(map(abs, values), default=0)
    return next((k for k in range(12) if all(abs(round(x, k) - x) <= slack for x in values)), 12)


def _without_what_they_share(labels: Sequence[str], most: int) -> list[str]:
    """Of labels that begin alike: a little of that beginning, and then what differs."""
    letters = enumerate(zip(*labels, strict=False))
    shared = next((k for k, own in letters if len({*own}) > 1), min(map(len, labels)))
    head = most // 4
    start = max(labels[0].rfind(" ", 0, shared) + 1, shared - most // 4)
    start = min(start, max(map(len, labels)) - (most - head - 1))
    return [f"{label[:head]}…{shortened(label[start:], most - head - 1)}" for label in labels]


def told_apart(labels: Sequence[object], most: int) -> list[str]:
    """Return the labels shortened to at most `most` letters, with no two the same.

    Labels that clash lose the text that they share. If they still clash after two such rounds, they
    are numbered.
    """
    whole = [plain(label) for label in labels]
    short = [shortened(label, most) for label in whole]
    for is_last_resort in (False, False, True):
        places_by_label = defaultdict(list)
        for place, label in enumerate(short):
            places_by_label[label].append(place)
        for places in (places for places in places_by_label.values() if len(places) > 1):
            if is_last_resort:
                distinct = [f"{shortened(short[k], most - 7)} ({k + 1})" for k in places]
            else:
                distinct = _without_what_they_share([whole[k] for k in places], most)
            for place, label in zip(places, distinct, strict=True):
                short[place] = label
    return short
