"""A table's description: where its header is, and what each column holds. It is plain data."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from sweep.messages.problems import RefusalError
from sweep.messages.words import shown, suggestion
from sweep.reading.tables import spellings
from sweep.reading.tables.headings import TIME_UNITS
from sweep.reading.tables.patterns import Pattern, is_pattern
from sweep.reading.tables.series import SIDES, clause_of, pair_of, tier_of
from sweep.reading.tables.sheets import Sheet
from sweep.reading.values import keyword

FIGURE, IGNORE, PACKED = "figure", "ignore", "packed"
#: Columns that say what the figures of their row are. A `series` says several things at once.
LABELS = ("date", "name", "alias", "series", "tier", "clause", "currency", "tenor", "pair")
TERMS = ("kind", "unit", "coupon", "recovery", "instrument", "compounding", "per")
ROLES = (FIGURE, IGNORE, *LABELS, *TERMS)
#: A price is 100 less the upfront in points.
QUOTE_KINDS = ("par", "quoted", "upfront", "price")
#: Those of foreign quotes that are measured against the domestic ones.
RELATIVE_KINDS = ("difference", "discount_bp", "discount", "ratio")
RATE_KINDS = ("zero", "swap", "ois", "par_yield", "discount", "fx_forward")
#: What may be said of a column of figures, or of all the figures of a table.
ATTRIBUTES = ("date", "name", "currency", "tier", "tenor", "clause", "pair", "kind", "unit")
_OF_A_COLUMN = (*ATTRIBUTES, "price", "spare")
#: The keys that describe a table of the market, beside those that any table has.
KEYS = ("columns", "column", "tenor_unit", "headings", *ATTRIBUTES)
_UNITS = {"percent": "percent", "%": "percent", "points": "percent", "bp": "bp", "bps": "bp"}
_UNITS["fraction"] = "fraction"
Written = dict[str, Any]


@dataclass(frozen=True)
class Use:
    """What one column holds. Each attribute is "" where it is left to the rows, or unsaid."""

    role: str = FIGURE
    date: str = ""
    name: str = ""
    currency: str = ""
    tier: str = ""
    tenor: str = ""
    clause: str = ""
    pair: str = ""
    kind: str = ""
    unit: str = ""
    #: "bid", "ask" or "mid".
    price: str = ""
    #: Whether it serves only in rows where no other column has the same figure.
    spare: bool = False
    #: How its cells pack several terms. Each of those has a column of its own.
    pattern: str = ""
    #: The evidence for what was guessed, and the keys that the user wrote.
    why: str = field(default="", compare=False)
    written: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def attributes(self) -> Written:
        return {key: getattr(self, key) for key in _OF_A_COLUMN if getattr(self, key)}

    @property
    def entry(self) -> str | Written:
        """As a user would write it."""
        if not self.attributes:
            return self.pattern or self.role
        return self.attributes if self.role == FIGURE else {"role": self.role} | self.attributes

    @property
    def guessed(self) -> list[str]:
        return [key for key in ("role", *self.attributes) if key not in self.written]


@dataclass(frozen=True)
class Description:
    """A figure takes each attribute from its column, or else from its row, or else from `rest`.

    Of several columns with one role, it takes the nearest on its left.
    """

    header: tuple[int, ...]
    columns: tuple[Use, ...]
    rest: Use = field(default_factory=Use)
    #: That of tenors which are bare numbers.
    tenor_unit: str = ""

    def positions(self, *roles: str) -> list[int]:
        return [position for position, use in enumerate(self.columns) if use.role in roles]

    def beside(self, figure: int, role: str) -> int | None:
        """The column of this role that goes with a column of figures."""
        found = self.positions(role)
        return max((k for k in found if k < figure), default=found[0] if found else None)


def keys_of(sheet: Sheet) -> list[str]:
    """Return each column's key in a description: its heading, or "#3" if that is ambiguous."""
    counts = Counter(column.text for column in sheet.headings)
    return [
        column.text
        if counts[column.text] == 1 and re.fullmatch(r"[^#*?][^*?]*", column.text)
        else f"#{position}"
        for position, column in enumerate(sheet.headings, 1)
    ]


def as_toml(value: Any) -> str:
    """Return a value written as TOML on one line."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, date):
        return value.isoformat()
    text = json.dumps(value, ensure_ascii=False, default=str)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)


def toml_key(key: Any) -> str:
    return key if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else as_toml(str(key))


def line_for(sheet: Sheet, position: int, entry: Any) -> str:
    """The key that describes one column, for a cure."""
    return f"columns = {as_toml({keys_of(sheet)[position]: entry})}"


def _day(value: Any) -> str:
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return spellings.Dates([str(value)], 2000).read(str(value)).isoformat()


def _currency(value: Any) -> str:
    text = str(value).strip()
    if text.lower() not in SIDES and not re.fullmatch(r"[A-Za-z]{3}", text):
        raise RefusalError(f'{shown(value)} is no currency; write a code such as "USD"')
    return text.lower() if text.lower() in SIDES else text.upper()


def _tenor(value: Any) -> str:
    text = _day(value) if isinstance(value, date) else str(value).strip()
    if not (spellings.tenor(text) or spellings.is_number(text) or spellings.is_date(text)):
        raise RefusalError(f'{shown(value)} is none; write one such as "5Y"')
    return text


def _pair(value: Any) -> str:
    if (pair := pair_of(str(value))) is None:
        raise RefusalError(f'{shown(value)} is no pair of currencies; write one such as "EURUSD"')
    return "".join(pair)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise RefusalError(f"{shown(value)} is neither true nor false; write one of those")
    return value


def _name(value: Any) -> str:
    if isinstance(value, list | tuple | Mapping):
        raise RefusalError(f"{shown(value)} is no name; write one in double quotes")
    return str(value).strip()


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "role": lambda value: keyword(value, ROLES),
    "date": _day,
    "name": _name,
    "currency": _currency,
    "tier": lambda value: tier_of(_name(value)) or _name(value).upper(),
    "tenor": _tenor,
    "clause": lambda value: clause_of(_name(value)) or _name(value).upper(),
    "pair": _pair,
    "kind": lambda value: keyword(value, (*QUOTE_KINDS, *RATE_KINDS)),
    "unit": lambda value: _UNITS[keyword(value, tuple(_UNITS))],
    "price": lambda value: keyword(value, ("bid", "ask", "mid")),
    "spare": _flag,
    "tenor_unit": lambda value: keyword(value, TIME_UNITS),
}


def checked(given: Mapping[str, Any], known: tuple[str, ...]) -> Written:
    """Return a user's keys with their values checked and spelt as in a `Use`.

    A blank value undoes a guess, and an unknown key is refused.
    """
    written: Written = {}
    for key, value in given.items():
        if key not in known:
            raise RefusalError(f"unknown key {shown(key)}; {suggestion(str(key), known)}")
        try:
            is_blank = isinstance(value, str) and not value and key != "role"
            written[key] = "" if is_blank else _CHECKS[key](value)
        except RefusalError as refusal:
            raise RefusalError(f"{key}: {refusal}") from None
    return written


def _entry(given: Any) -> Written:
    if is_pattern(given):
        return {"role": PACKED, "pattern": given}
    if not isinstance(given, Mapping):
        return checked({"role": given}, ("role",))
    return {"role": FIGURE} | checked(given, ("role", *_OF_A_COLUMN))


def positions_of(sheet: Sheet, key: str) -> list[int]:
    """Those that a key of `columns` stands for: a heading, a pattern with *, or a place."""
    if found := re.fullmatch(r"#([1-9]\d*)", key):
        return [int(found[1]) - 1] if int(found[1]) <= len(sheet.headings) else []
    exact = [k for k, each in enumerate(sheet.headings) if each.text == key]
    return exact or sheet.find_all(key)


def entries_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's `columns`, with patterns before headings, so that a heading has the last word."""
    given = options.get("columns", {})
    if not isinstance(given, Mapping):
        raise RefusalError('columns must be a table, such as { Ticker = "name" }')
    return {str(key): given[key] for key in sorted(given, key=lambda key: "*" not in str(key))}


def written_columns(sheet: Sheet, options: Mapping[str, Any]) -> dict[int, Written]:
    """Return what the user says of each column, by position.

    A later entry adds to an earlier one of the same role, and replaces one of another.
    """
    written: dict[int, Written] = {}
    for key, given in entries_of(options).items():
        try:
            entry = _entry(given)
        except RefusalError as refusal:
            raise RefusalError(f"columns: {key}: {refusal}") from None
        for position in positions_of(sheet, key):
            before = written.get(position, {})
            written[position] = before | entry if before.get("role") == entry["role"] else entry
    return written


def patterns_of(
    sheet: Sheet, options: Mapping[str, Any], roles: Collection[str]
) -> dict[int, Pattern]:
    """Return the pattern of each column that the user says packs several of these roles."""
    patterns: dict[int, Pattern] = {}
    for key, given in entries_of(options).items():
        try:
            if is_pattern(given):
                patterns |= dict.fromkeys(positions_of(sheet, key), Pattern.of(given, roles))
        except RefusalError as refusal:
            raise RefusalError(f"columns: {key}: {refusal}") from None
    return patterns


def has_days_as_headings(options: Mapping[str, Any]) -> bool:
    try:
        return "headings" in options and bool(keyword(options["headings"], ("days", "dates")))
    except RefusalError as refusal:
        raise RefusalError(f"headings: {refusal}") from None


def require_columns(sheets: list[Sheet], options: Mapping[str, Any]) -> None:
    """Each key of `columns` must fit some file of those that it describes."""
    for key in entries_of(options):
        if not any(positions_of(sheet, key) for sheet in sheets):
            cure = suggestion(key, keys_of(sheets[0]))
            raise sheets[0].error(f"columns: there is no column {shown(key)}; {cure}")
