"""A description while it is being guessed. Every step says why it does what it does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.words import listed
from sweep.reading.tables.description import Written, as_toml
from sweep.reading.tables.guessing.columns import Column
from sweep.reading.tables.headings import Heading
from sweep.reading.tables.sheets import Sheet, Source, cell
from sweep.reading.tables.spellings import is_number

QUOTES, CURVE, FX = "quotes", "curve", "fx"
#: What the cells of a column say is judged by so many rows.
_SAMPLED = 200


@dataclass(frozen=True)
class Asked:
    """What a scenario asks of a table, which is evidence of what that is."""

    #: QUOTES, CURVE or FX.
    subject: str
    #: Every code in [market].
    codes: tuple[str, ...] = ()
    #: That of figures which name none, or "" if they must.
    currency: str = ""
    kind: str = ""
    #: The one day that is priced, or the last of a curve's.
    today: date | None = None
    #: Whether it expects many names, and many days.
    by_name: bool = False
    by_day: bool = False
    #: Whether it lists the names that it wants.
    chooses_names: bool = False
    select: Any = field(default_factory=dict)
    #: Whether the coupon of upfronts is given.
    has_coupon: bool = False
    #: Whether foreign quotes are measured against the domestic ones.
    has_quantos: bool = False
    #: The headings of the other files of its key.
    siblings: Sequence[Heading] = ()


@dataclass
class Draft:
    """A draft holds what is known so far of each column of a table. Guessing fills it in."""

    source: Source
    #: With just the rows that are selected.
    sheet: Sheet
    asked: Asked
    #: What the user says of all figures.
    stated: Written
    columns: list[Column]
    #: Whether the header has our own names, beside which others count only where they must.
    is_plain: bool
    #: By position: the role of each column of labels, with the evidence.
    roles: dict[int, tuple[str, str]] = field(default_factory=dict)
    #: What holds for figures that say nothing else, and the evidence.
    rest: Written = field(default_factory=dict)
    evidence: list[str] = field(default_factory=list)
    #: Whether the words that are left in the headings of figures are names.
    has_names_in_headings: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def figures(self) -> list[Column]:
        return [column for column in self.columns if column.role == "figure"]

    def change(self, column: Column, **changes: Any) -> None:
        self.columns[column.position] = replace(self.columns[column.position], **changes)

    def drop(self, column: Column, reason: str) -> None:
        self.change(column, role="", objection=reason)

    def keep(self, is_kept: Callable[[Column], Any], otherwise: str) -> None:
        """Drop the columns of figures that fail a test, with `otherwise` as the reason.

        A column that the user has described is never dropped.
        """
        for column in [c for c in self.figures if not (c.is_written or is_kept(c))]:
            self.drop(column, otherwise)

    def prefer(self, is_better: Callable[[Column], Any], otherwise: str) -> None:
        """Drop the columns of figures that fail a test, but only if some column passes it."""
        if any(map(is_better, self.figures)):
            self.keep(is_better, otherwise)

    def headed(self, *roles: str) -> list[Column]:
        """Return the unassigned columns headed as one of `roles`, the user's own first."""
        columns = [c for c in self.columns if c.role in roles and c.position not in self.roles]
        return sorted(columns, key=lambda column: not column.is_written)

    def label(self, role: str) -> Column | None:
        """Return the best unassigned column that is headed as `role`, if there is one."""
        return next(iter(self.headed(role)), None)

    def assign(self, column: Column, role: str, why: str = "by its heading") -> None:
        """Give a column of labels its role, such as "tenor", with the evidence `why`.

        Tables that stand side by side each have such a column, and all of those get the role.
        """
        self.roles[column.position] = role, why
        figures = [figure.position for figure in self.figures]
        last_assigned = column.position
        for twin in self.columns[column.position + 1 :]:
            has_same_role = twin.role == column.role and twin.is_written == column.is_written
            if not has_same_role or _last_word(twin) != _last_word(column):
                continue
            follows_figures = any(last_assigned < figure < twin.position for figure in figures)
            precedes_figures = any(twin.position < figure for figure in figures)
            if follows_figures and precedes_figures and self._may_label_a_table(column, twin):
                self.roles[twin.position] = role, "it stands beside its own figures"
                last_assigned = twin.position
            elif twin.heading.key == column.heading.key and self._is_at_odds(column, twin):
                self.notes.append(
                    f"two columns {twin.heading.text} differ, and only the first is used"
                )

    def _is_at_odds(self, column: Column, other: Column) -> bool:
        """Return whether two columns whose common role was guessed have different cells."""
        is_a_guess = bool(column.role) and not (self.is_plain or other.is_written)
        cells = self.sheet.column
        return is_a_guess and cells(other.position) != cells(column.position)

    def _may_label_a_table(self, column: Column, twin: Column) -> bool:
        """Return whether `twin`, which is headed like `column`, may label a table beside it.

        A currency's own coupon or recovery goes with that currency, wherever it stands.
        """
        is_of_a_currency = column.role in ("coupon", "recovery") and twin.party != column.party
        return not (self.is_plain or is_of_a_currency) and bool(self.texts(twin))

    def assigned(self, role: str) -> list[Column]:
        return [self.columns[k] for k, (given, _) in sorted(self.roles.items()) if given == role]

    def texts(self, column: Column) -> list[str]:
        """Return the distinct texts in a column."""
        return self.sheet.labels(column.position).stated

    @cached_property
    def _sample(self) -> list[Any]:
        rows = self.sheet.rows[:_SAMPLED]
        return [row for row in rows if any(is_number(text.strip()) for text in row[1])] or rows

    def sample(self, column: Column) -> list[str]:
        """Return a column's first cells, from rows that have a number."""
        return [cell(row, column.position) for row in self._sample]

    def is_mostly(self, column: Column, test: Callable[[str], Any]) -> bool:
        cells = self.sample(column)
        return 2 * sum(map(bool, map(test, cells))) > len(cells)

    def by_cells(self, test: Callable[[str], Any]) -> list[Column]:
        """Return the columns with no telling heading in which most cells pass a test."""
        free = self.headed("", "corner", "name", "instrument")
        return [c for c in free if not c.is_written and self.is_mostly(c, test)]

    def error(self, what: str) -> BadInputError:
        return self.sheet.error(what, self.sheet.line)


def _last_word(column: Column) -> tuple[str, ...]:
    """Return a heading's last word, since a label above may have put a currency before it."""
    return column.heading.words[-1:]


def unsettled(sheet: Sheet, position: int, texts: Sequence[str], in_market: bool) -> str:
    """Return the message for rows that differ in a column, where one value must be chosen."""
    name = sheet.label(position)
    cure = f"select = {as_toml({name: next(filter(None, texts), '')})}"
    where = "in [market]" if in_market else "beside `file`"
    return (
        f"the rows that are left differ in {name}: {listed(texts)}; choose {where}, as in {cure}, "
        "where * is any text"
    )
