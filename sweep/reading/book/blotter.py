"""A table of trades with a role for each column, from its heading or else from its cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book import words
from sweep.reading.book.columns import DESCRIBED, NEEDED, blotter_kind, roles_of, written_roles
from sweep.reading.book.forward_columns import FORWARDS_CURE, holds_forwards, is_table_of_forwards
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.book.naming.names import Name
from sweep.reading.market.account import Described
from sweep.reading.tables.description import checked, keys_of, line_for, patterns_of
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.headers import read_sheet
from sweep.reading.tables.patterns import unpacked
from sweep.reading.tables.series import SENIOR, clause_of, party, series_named, tier_of
from sweep.reading.tables.sheets import TOTAL, Sheet, Source, cell
from sweep.reading.tables.spellings import is_date, is_gap, is_number

MOST_TRADES = 100_000
UNKNOWN = "unknown"
#: The terms that a description may give to all trades at once, each with an example.
FOR_ALL = {"side": "buy", "currency": "USD"}
#: The heading of the ids of a table that has none.
ROW_NUMBER = "row number"
#: The roles of columns that are not read, and the reason for each.
UNREAD = {
    "harmless": "it cannot change a value",
    "ignored": "the scenario says to ignore it",
    "upfront": "only pnl reads it",
    "upfront_currency": "only pnl reads it",
    "unwind_fee": "only pnl reads it",
    "price": "a price is not turned into cash",
    "spare": "another column gives that term",
    "beside": "beside the table",
    "recovery": "the scenario's R0 is used",
    UNKNOWN: "the heading is not understood",
}
#: A second column of one of these must agree with the first.
_REPEATABLE = ("side", "currency", "maturity")


@dataclass(frozen=True)
class Blotter:
    sheet: Sheet
    #: The positions of each role, the best first.
    roles: dict[str, list[int]]
    #: The columns that `select` looked at.
    selected: list[int]
    #: These have already taken the place of the spellings in its cells.
    aliases: Aliases

    @classmethod
    def open(cls, source: Source, aliases: Aliases) -> "Blotter":
        """Read a table of trades, keep the rows that are trades, and give each column a role."""
        sheet = _sheet_of(source)
        written = written_roles(sheet, source.options)
        sheet, unpacked_terms = unpacked(sheet, patterns_of(sheet, source.options, DESCRIBED))
        written |= {position: DESCRIBED[word] for position, word in unpacked_terms.items()}
        roles = roles_of(sheet.headings, written)
        common_terms = _for_all_trades(source.options)
        if is_table_of_forwards(sheet.headings) and "coupon_bp" not in roles:
            raise sheet.error(f"it has FX forwards, and no CDS; {FORWARDS_CURE}", sheet.line)
        _require_roles(sheet, roles, may_lack={"id", *common_terms})
        _find_early_termination(sheet, roles, written)

        select = source.options.get("select", {})
        row_numbers = {line: number for number, (line, _) in enumerate(sheet.rows, 1)}
        sheet = _only_trades(sheet, roles, select)
        for role, text in common_terms.items():
            roles.setdefault(role, []).append(len(sheet.headings))
            sheet = sheet.with_column(f"the key {role}", [text] * len(sheet.rows))
        if "id" not in roles:
            roles["id"] = [len(sheet.headings)]
            sheet = sheet.with_column(ROW_NUMBER, [str(row_numbers[k]) for k, _ in sheet.rows])

        _keep_one_column_a_term(sheet, roles, written)
        _add_roles_by_cells(sheet, roles)
        sheet = _with_aliases(sheet, [*roles.get("name", ()), *roles.get(UNKNOWN, ())], aliases)
        selected = [sheet.find_all(name)[0] for name in select]
        return cls(sheet, roles, selected, aliases)

    def described(self, options: Mapping[str, Any]) -> Described:
        """Return the header line and the columns' roles as a user would write them down."""
        word_by_role = {role: word for word, role in DESCRIBED.items()}
        word_by_position = {
            position: word_by_role[role]
            for role in self.roles.keys() & word_by_role
            for position in self.roles[role]
            if not self.sheet.is_added(position)
        }
        keys = keys_of(self.sheet)
        written = written_roles(self.sheet, options)
        header = {} if "header" in options else {"header": self.sheet.line}
        return Described(
            keys=header if len(self.sheet.header) == 1 else {},
            columns={keys[k]: word_by_position[k] for k in sorted(word_by_position)},
            guessed=dict.fromkeys(header, ""),
            guessed_columns={keys[k]: "" for k in word_by_position if k not in written},
        )

    def at(self, role: str) -> int:
        return self.roles[role][0]

    def heading(self, position: int) -> str:
        return self.sheet.label(position)

    def stated(self, row: Row, role: str) -> list[tuple[int, str]]:
        """Return the position and the text of each of a row's filled cells of this role."""
        if role not in self.roles:
            return []
        cells = [(position, cell(row, position)) for position in self.roles[role]]
        return [(position, text) for position, text in cells if not is_gap(text)]

    def texts(self, position: int) -> list[str]:
        return _texts(self.sheet, position)

    def name(self, position: int, text: str) -> Name:
        return Name.of(text, self.sheet.headings[position].words)

    def tier(self, row: Row, name_columns: Sequence[int]) -> tuple[str, str]:
        """Return a trade's tier, or "" if the table does not say, and its words for a message."""
        stated = [tier_of(text) or text.upper() for _, text in self.stated(row, "tier")]
        within = (series_named(cell(row, position)).tier for position in name_columns)
        if tier := next(filter(None, (*stated, *within)), ""):
            return tier, tier
        return (SENIOR, f"blank, which is {SENIOR}") if "tier" in self.roles else ("", "not stated")

    def has_a_note(self, row: Row) -> bool:
        """Return whether something is written beside the table in this row."""
        beyond = range(len(self.sheet.headings), len(row[1]))
        return any(cell(row, position) for position in (*self.roles.get("beside", ()), *beyond))

    def cure(self, position: int, otherwise: str = "remove the trade") -> str:
        key = f'ignore = ["{self.heading(position)}"]'
        return f"{otherwise}, or if that column does not count, add {key} beside `file`"


def _sheet_of(source: Source) -> Sheet:
    """Return the table of a blotter. One of forwards gets a message that says where it belongs."""
    try:
        return read_sheet(source, blotter_kind(source.options))
    except BadInputError:
        if holds_forwards(source):
            raise RefusalError(f"it has FX forwards, and no CDS; {FORWARDS_CURE}") from None
        raise


def _only_trades(sheet: Sheet, roles: Mapping[str, list[int]], select: Any) -> Sheet:
    """Return the rows that the key `select` chooses, without totals and remarks."""
    sheet = sheet.filled_down(roles.get("name", [])).select(select)
    if len(sheet.rows) > MOST_TRADES:
        raise sheet.error(f"it has more trades than the limit of {MOST_TRADES:,}; net some")
    needed = {role: roles[role][0] for role in NEEDED if role in roles}
    sheet = sheet.only((not _is_total(row, needed) for row in sheet.rows), "a total")
    return sheet.only((_has_terms(row, needed) for row in sheet.rows), "a remark")


def _keep_one_column_a_term(
    sheet: Sheet, roles: dict[str, list[int]], written: Mapping[int, str]
) -> None:
    """Leave in `roles` only the best column for each term that one column must give.

    Two columns with the same heading and different cells are refused, unless the user chose one.
    """
    for role in NEEDED:
        if role in _REPEATABLE:
            continue
        best, *rivals = roles[role]
        roles[role] = [best]
        spares = roles.setdefault("spare", [])
        for rival in rivals:
            cells = sheet.column(rival)
            is_ambiguous = sheet.headings[rival] == sheet.headings[best] and best not in written
            if is_ambiguous and role != "id" and any(cells) and cells != sheet.column(best):
                what = f"two columns {sheet.label(rival)} differ; remove or rename one"
                raise sheet.error(what, sheet.line)
            if _is_spare(role, cells, sheet.column(best)):
                spares.append(rival)


def _add_roles_by_cells(sheet: Sheet, roles: dict[str, list[int]]) -> None:
    """Add to `roles` the columns whose cells say more than their headings."""
    headed = {position for positions in roles.values() for position in positions}
    for position in range(len(sheet.headings)):
        if position not in headed:
            roles.setdefault(_role_by_cells(sheet, position), []).append(position)
    # A cell such as ACME CDS 5Y says more than the product.
    for position in (*roles.get("product", ()), *roles.get("type", ())):
        if not all(map(words.is_only_a_product, _texts(sheet, position))):
            roles.setdefault(_role_by_cells(sheet, position), []).append(position)


def _for_all_trades(options: Mapping[str, Any]) -> dict[str, str]:
    """Return the side and the currency that a description gives to the whole table."""
    for_all = {role: str(options[role]).strip() for role in FOR_ALL if role in options}
    if "side" in for_all and words.side_of(for_all["side"]) is None:
        raise RefusalError(f'side: {shown(options["side"])} is none; write "buy" or "sell"')
    if "currency" in for_all:
        checked({"currency": options["currency"]}, ("currency",))
    return for_all


def _require_roles(sheet: Sheet, roles: Mapping[str, list[int]], may_lack: set[str]) -> None:
    """Refuse a blotter that lacks a needed column, and suggest one that may be it."""
    if not (missing := [role for role in NEEDED if role not in {*roles, *may_lack}]):
        return
    known = {position for positions in roles.values() for position in positions}
    unknown = [k for k in range(len(sheet.headings)) if k not in known]
    # For a side or a currency, suggest only a column whose cells can be read as such.
    if missing[0] in FOR_ALL:
        reads = words.side_of if missing[0] == "side" else partial(party, codes=())
        candidates = (*unknown, *roles.get("harmless", ()), *roles.get("type", ()))
        unknown = [k for k in candidates if _texts(sheet, k) and all(map(reads, _texts(sheet, k)))]
    if missing[0] in FOR_ALL and not unknown:
        line = f'{missing[0]} = "{FOR_ALL[missing[0]]}"'
        cure = f"add one, or if all trades have the same, say which beside `file`, as in {line}"
    else:
        position = next(iter(unknown or roles.get("harmless", [])), 0)
        line = line_for(sheet, position, missing[0].removesuffix("_bp"))
        cure = f"head one so, or say which beside `file`, as in {line}"
    headings = listed(column.text for column in sheet.headings)
    raise sheet.error(f"it has no column {listed(missing)}, among {headings}; {cure}", sheet.line)


def _find_early_termination(
    sheet: Sheet, roles: dict[str, list[int]], written: Mapping[int, str]
) -> None:
    """Give a Termination Date the role of an unwind, if another column has the end dates."""
    ends = roles["maturity"]
    early = [k for k in ends if sheet.headings[k].key == "termination_date" and k not in written]
    if early and any(
        is_date(text) for k in ends if k not in early for text in sheet.column(k)[:50]
    ):
        roles["maturity"] = [k for k in ends if k not in early]
        roles.setdefault("closed", []).extend(early)


def _with_aliases(sheet: Sheet, positions: Sequence[int], aliases: Aliases) -> Sheet:
    def renamed(row: Row) -> Row:
        names = {k: aliases.name_for(cell(row, k)) for k in positions}
        return row[0], [names.get(k, text) for k, text in enumerate(row[1])]

    return replace(sheet, rows=list(map(renamed, sheet.rows))) if aliases.written else sheet


def _texts(sheet: Sheet, position: int) -> list[str]:
    """The distinct texts of a column."""
    return [text for text in dict.fromkeys(sheet.column(position)) if not is_gap(text)]


def _terms(row: Row, needed: dict[str, int]) -> list[str]:
    return [text for role, k in needed.items() if role != "notional" and (text := cell(row, k))]


def _is_total(row: Row, needed: dict[str, int]) -> bool:
    terms = _terms(row, needed)
    return len(terms) <= 2 and any(map(TOTAL.fullmatch, " ".join(terms).split()))


def _has_terms(row: Row, needed: dict[str, int]) -> bool:
    count = len(_terms(row, needed))
    return count > 1 or (count == 1 and bool(cell(row, needed["notional"])))


def _is_spare(role: str, cells: list[str], first: list[str]) -> bool:
    """Whether a second column of a role can be taken for another form of the first."""
    if role == "id":  # Reference may be the reference entity
        return all(re.search(r"\d", text) for text in cells if text)
    if role == "coupon_bp":  # Strike may be that of an option
        return cells == first
    return True


def _role_by_cells(sheet: Sheet, position: int) -> str:
    """Return the role of a column with an unknown heading, going by what its cells hold."""
    texts = _texts(sheet, position)
    is_numbering = not sheet.headings[position].text and all(map(is_number, texts))
    if not texts or is_numbering:
        return "harmless"
    if all(map(tier_of, texts)):
        return "tier"
    if all(clause_of(text).endswith(("14", "03")) for text in texts):
        return "clause"
    if all(words.bare(text) in words.STATES for text in texts):
        return "status"
    if all(map(words.side_of, texts)) and len(max(texts, key=len)) > 1:
        return "side"
    if all(map(words.DAY_COUNT.fullmatch, texts)):
        return "day_count"
    if all(words.bare(text) in ("quarterly", *words.OTHER_FREQUENCIES) for text in texts):
        return "frequency"
    if all(map(words.is_only_a_product, texts)):
        return "type"
    return "beside" if sheet.is_beside(position) else UNKNOWN
