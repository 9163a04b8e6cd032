"""Columns that pack several terms into one cell, as in IR_SWAP/RATE/USD/SOFR/0D/1D/5Y."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.tables.sheets import Sheet

_WILDCARD = re.compile(r"(\{[^{}]*\}|\*)")
#: These limits keep the search for a match short.
_MOST_WILDCARDS, _MOST_PARTS = 12, 24
#: Either word serves in any table.
_SYNONYMS = {"maturity": "tenor", "tenor": "maturity"}


def is_pattern(entry: Any) -> bool:
    """Return whether the description of a column is a pattern, and not a role."""
    return isinstance(entry, str) and "{" in entry


@dataclass(frozen=True)
class Pattern:
    """A text such as "IR_SWAP/RATE/{currency}/*/*/*/{tenor}", where * is any text."""

    text: str
    #: What each pair of braces stands for.
    roles: tuple[str, ...]
    #: The first keeps each term between its separators. In the second it may hold some.
    expressions: tuple[re.Pattern[str], re.Pattern[str]]

    @classmethod
    def of(cls, text: str, known_roles: Collection[str]) -> "Pattern":
        """Compile a pattern of {roles}, * and literal text, or refuse one that is malformed."""
        pieces = _WILDCARD.split(text.strip())
        literals, wildcards = pieces[::2], pieces[1::2]
        if any("{" in literal or "}" in literal for literal in literals):
            raise RefusalError(f"{shown(text)} has a brace with no partner; correct it")
        if not all(literals[1:-1]):
            raise RefusalError(f"{shown(text)} has two parts with nothing between; add a separator")
        if len(wildcards) > _MOST_WILDCARDS:
            raise RefusalError(f"it has more parts than {_MOST_WILDCARDS}; let one * take several")
        roles = [_role(wildcard[1:-1], known_roles) for wildcard in wildcards if wildcard != "*"]
        if len(set(roles)) < len(roles):
            raise RefusalError(f"{shown(text)} has one term twice; write * for one of them")

        # In the strict expression a term may not contain a separator. In the loose one it may.
        separators = {sign for literal in literals[1:-1] for sign in (literal[0], literal[-1])}
        excluded = re.escape("".join(sign for sign in separators if not sign.isalnum()))
        strict, loose = (
            _expression(literals, wildcards, term) for term in (f"[^\n{excluded}]+", ".+?")
        )
        return cls(text, tuple(roles), (strict, loose))

    def terms_in(self, cell: str) -> tuple[str, ...] | None:
        """Return the text for each of its roles, or None if the cell does not fit."""
        if len(cell) > 200 or len(re.findall(r"[\W_]", cell)) > _MOST_PARTS:
            return None
        matches = (expression.fullmatch(cell) for expression in self.expressions)
        return next((match.groups() for match in matches if match), None)


def _role(word: str, known_roles: Collection[str]) -> str:
    word = word.strip().lower()
    if word not in known_roles and _SYNONYMS.get(word) not in known_roles:
        raise RefusalError(f"{{{word}}} is no term; choose from {listed(known_roles, 20)}")
    return word if word in known_roles else _SYNONYMS[word]


def _expression(literals: list[str], wildcards: list[str], term: str) -> re.Pattern[str]:
    source = re.escape(literals[0])
    for wildcard, literal in zip(wildcards, literals[1:], strict=True):
        source += (".*?" if wildcard == "*" else f"({term})") + re.escape(literal)
    return re.compile(source, re.IGNORECASE)


def unpacked(sheet: Sheet, patterns: Mapping[int, Pattern]) -> tuple[Sheet, dict[int, str]]:
    """Give each term of the patterns a column of its own, and return the roles of those columns.

    `patterns` are by the position of their column. A row that does not fit is left out.
    """
    roles = {}
    for position, pattern in patterns.items():
        name, cells = sheet.label(position), sheet.labels(position)
        terms = {text: pattern.terms_in(text) for text in cells.texts}
        sheet = sheet.keeping(position, terms.get, f"it does not fit the pattern of {name}")
        if not sheet.rows:
            raise sheet.error(
                f"columns: {name}: no cell fits {shown(pattern.text)}, among "
                f"{listed(cells.stated, 3)}; correct the pattern, where * is any text"
            )
        rows = [terms[text] or () for text in sheet.column(position)]
        for place, role in enumerate(pattern.roles):
            roles[len(sheet.headings)] = role
            sheet = sheet.with_column(f"{name} {{{role}}}", [row[place] for row in rows])
    return sheet, roles
