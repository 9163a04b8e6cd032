"""Text on its way out to a user."""

import difflib
import unicodedata
from collections.abc import Iterable


def plain(text: object) -> str:
    """Text that cannot steer a terminal or reorder a line: control characters are spelled out."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in _BIDI else c
        for c in str(text)
    )


_BIDI = {chr(code) for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    try:
        text = f'"{value}"' if isinstance(value, str) else str(value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: float | str) -> str:
    """An axis value as users would type it."""
    return value if isinstance(value, str) else f"{value:.12g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def ordinal(count: int) -> str:
    endings = {} if count % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{count}{endings.get(count % 10, 'th')}"


def shortened(text: str, most: int) -> str:
    text = plain(text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def listed(values: Iterable[object], most: int = 12) -> str:
    """The distinct values, or the first few of many."""
    distinct = [str(value)[:60] or '""' for value in dict.fromkeys(values)]
    more = f" and {len(distinct) - most:,} more" * (len(distinct) > most)
    return ", ".join(distinct[:most]) + more


def duration(seconds: float) -> str:
    for size, unit in ((365 * 86400, "years"), (86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{seconds:.{1 if seconds < 10 else 0}f} s"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else the list."""
    folded = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower()[:100], folded, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean {folded[nearest[0]]}?"
    return f"choose from {listed(folded.values(), 40)}" if folded else "there are none"
