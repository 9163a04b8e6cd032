"""From a table, and what its user says of it, to its whole description."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.tables import description as described
from sweep.reading.tables.description import FIGURE, IGNORE, Description, Use, Written
from sweep.reading.tables.guessing import days, figures, labels, pairs, relative
from sweep.reading.tables.guessing.columns import (
    LABELS,
    Column,
    columns_of,
    header_score,
    is_our_own,
    lacks_tenors,
    wide_score,
)
from sweep.reading.tables.guessing.draft import CURVE, FX, QUOTES, Asked, Draft
from sweep.reading.tables.headers import TableKind, read_sheet
from sweep.reading.tables.headings import Heading, heading, key_of
from sweep.reading.tables.patterns import unpacked
from sweep.reading.tables.series import (
    SENIOR,
    is_quanto,
    name_as_written,
    pair_among,
    pair_in,
    tier_of,
)
from sweep.reading.tables.sheets import NOT_SELECTED, Sheet, Source, as_list, cell
from sweep.reading.tables.spellings import is_date, is_number, tenor

_UNITS = {"%": "percent", "bp": "bp", "fraction": "fraction"}
_KINDS = {
    QUOTES: (wide_score, "Tenor,Spread", lacks_tenors),
    CURVE: (header_score, "date,discount or tenor,zero_rate", lacks_tenors),
    FX: (pairs.fx_score, "Date,EURUSD", pairs.lacks_pairs),
}
#: These keys serve for figures that say nothing else. All others go over what the table says.
_FOR_THE_REST = ("tenor", "currency")


@dataclass(frozen=True)
class Table:
    source: Source
    #: With all of its rows, and with those that are selected.
    whole: Sheet
    sheet: Sheet
    description: Description
    #: The positions of the columns that `select` looked at.
    selected: tuple[int, ...]
    notes: tuple[str, ...]


def _are_forwards(source: Source) -> bool:
    kinds = (str(source.options.get(key, "")) for key in ("rates", "kind"))
    return "fxforward" in (key_of(kind).replace("_", "") for kind in kinds)


def open_sheet(source: Source, asked: Asked) -> Sheet:
    """Return a source's table, below the line that scores best as its header."""
    score, example, leaves_open = _KINDS[asked.subject]
    named = (*described.entries_of(source.options), *as_list(source.options.get("column", [])))
    named_keys = {key_of(str(key)) for key in named if "*" not in str(key)} - {""}
    has_days_as_headings = described.has_days_as_headings(source.options)

    def with_named(headings: Sequence[Heading]) -> int:
        """Score a line as the header. Headings that the scenario expects outweigh all else.

        Those are the ones that the user has named, and those of quanto quotes, FX forwards or days
        if such are expected.
        """
        count = len(named_keys & {title.key for title in headings}) if len(headings) > 1 else 0
        if len(headings) > 1 and not any(is_number(title.text) for title in headings):
            count += asked.has_quantos and any(is_quanto(title, asked.codes) for title in headings)
            if _are_forwards(source) and relative.has_forwards(headings, asked.codes):
                count += score(asked.codes, headings) > 0 or any(
                    map(relative.is_delivery, headings)
                )
        if has_days_as_headings:
            count += sum(is_date(title.text) for title in headings)
        return score(asked.codes, headings) + 100 * count

    return read_sheet(source, TableKind(with_named, example, partial(leaves_open, asked.codes)))


def stated_in(options: Mapping[str, Any]) -> Written:
    """Return what the user's keys say of all the numbers of a table, checked.

    `rates` is another name for a curve's `kind`, and a bare tenor is in years.
    """
    known = (*described.ATTRIBUTES, "tenor_unit")
    stated = described.checked({key: options[key] for key in known if key in options}, known)
    if "rates" in options:
        kind = described.checked({"kind": options["rates"]}, known)["kind"]
        if stated.setdefault("kind", kind) != kind:
            raise RefusalError("rates and kind say different things; keep one")
    if str(stated.get("tenor", "")).replace(".", "").isdigit() and "tenor_unit" not in stated:
        stated["tenor"] += "Y"
    return {key: value for key, value in stated.items() if value}


def _as_written(column: Column, entry: Written | None) -> Column:
    """Return a guessed column with what the user's entry says of it put over the guess."""
    if entry is None:
        return column
    role = str({"date": "day", IGNORE: ""}.get(entry["role"], entry["role"]))
    series = replace(column.series, **{k: entry[k] for k in ("name", "tier") if k in entry})
    return replace(
        column,
        role=role,
        party=entry.get("currency", column.party),
        tenor=entry.get("tenor", column.tenor) or None,
        price=entry.get("price", column.price),
        series=series,
        objection="" if role else "the description says so",
        is_written=True,
    )


def _with_days_as_headings(
    sheet: Sheet, written: Mapping[int, Written], asked: Asked
) -> dict[int, Written]:
    """Make each column that is headed by a date a column of that day's figures."""
    headed = {k: each.text for k, each in enumerate(sheet.headings) if is_date(each.text)}
    if not headed:
        raise sheet.error('headings = "days", but no heading is a date; remove it', sheet.line)
    dates = sheet.dates(headed.values(), asked.today.year - 30 if asked.today else 1990)
    entries = dict(written)
    for position, text in headed.items():
        if (entry := written.get(position, {"role": FIGURE}))["role"] == FIGURE:
            try:
                entries[position] = {"date": dates.read(text).isoformat(), "tenor": ""} | entry
            except RefusalError as refusal:
                raise sheet.error(str(refusal), sheet.line) from None
    has_unheaded_names = min(headed) == 1 and not LABELS.role(sheet.headings[0])
    has_tenors = any(heading(text).tenor for text in sheet.labels(0).stated[:20])
    if asked.subject == QUOTES and has_unheaded_names and not has_tenors:
        entries.setdefault(0, {"role": "name"})
    return entries


def describe(source: Source, whole: Sheet, asked: Asked) -> Table:
    """Return a table with a role for every column: as the user says, or else as guessed.

    The rows are narrowed by `select` before their cells are used for guessing.
    """
    written = described.written_columns(whole, source.options)
    if described.has_days_as_headings(source.options):
        written = _with_days_as_headings(whole, written, asked)
    patterns = described.patterns_of(whole, source.options, (*described.LABELS, *described.TERMS))
    whole, of_terms = unpacked(whole, patterns)
    written |= {position: {"role": role} for position, role in of_terms.items()}
    by_headings = columns_of(whole.headings, asked.codes, asked.siblings)
    columns = [_as_written(column, written.get(column.position)) for column in by_headings]
    is_plain = is_our_own(whole.headings) and "column" not in source.options and asked.subject != FX
    sheet = whole if is_plain and not asked.by_day else _filled_down(whole, columns)
    draft = Draft(source, sheet, asked, stated_in(source.options), columns, is_plain)
    if asked.has_quantos:
        relative.find_quantos(draft)
    if asked.subject == QUOTES:
        figures.find_names_in_headings(draft)
    spots = relative.find_forwards(draft) if _are_forwards(source) else []
    figures.take_named_columns(draft)
    selected = _select(draft, source.options.get("select", {}), must_have=True)
    if asked.subject != FX:
        selected += _select(draft, asked.select, must_have=asked.subject == QUOTES)
    kind = ""
    if asked.subject == FX:
        pairs.find_rates(draft)
    else:
        kind = _find_kind(draft, written)
        days.find_days_and_tenors(draft)
        labels.find_names(draft)
        labels.find_currency(draft)
        labels.find_terms(draft, kind)
        labels.note_title(draft)
        if _are_forwards(source):
            relative.add_spots(draft, spots)
        else:
            figures.note_strays(draft, by_headings)
            figures.note_names_without_cds(draft)
    draft.notes += draft.sheet.notes_on_short_rows()
    description = _description(draft, written, kind)
    return Table(source, whole, draft.sheet, description, tuple(selected), tuple(draft.notes))


def _find_kind(draft: Draft, written: Mapping[int, Written]) -> str:
    """Return the kind of a table's quotes or rates, and refuse a stated one that is unknown."""
    known = described.QUOTE_KINDS if draft.asked.subject == QUOTES else described.RATE_KINDS
    of_columns = [entry["kind"] for entry in written.values() if entry.get("kind")]
    for kind in (*of_columns, draft.stated.get("kind")):
        if kind and kind not in known:
            raise RefusalError(f"kind: {shown(kind)} is none here; choose from {listed(known)}")
    given = draft.stated.get("kind") or draft.asked.kind or next(iter(of_columns), "")
    figures.require_own_spelling(draft)
    figures.take_kind_from_rows(draft)
    if draft.asked.subject == QUOTES:
        return figures.kind_of_quotes(draft, given)
    return figures.kind_of_rates(draft, given)


def _filled_down(sheet: Sheet, columns: Sequence[Column]) -> Sheet:
    """Return the sheet with each blank label filled from the row above.

    Beside a new name, though, a blank tier stays blank, and so is senior.
    """
    roles = ("currency", "name", "series", "tier", "day", "date")
    filled = sheet.filled_down(c.position for c in columns if c.role in roles)
    name, tier = (next((c.position for c in columns if c.role == r), -1) for r in ("name", "tier"))
    if not 0 <= name < tier or filled is sheet:
        return filled
    rows = list(filled.rows)
    stated_for = ""
    for k, (line, cells) in enumerate(filled.rows):
        if cell(sheet.rows[k], tier):
            stated_for = cell(rows[k], name)
        elif cell(rows[k], name) != stated_for and tier_of(cell(rows[k], tier)) not in ("", SENIOR):
            rows[k] = line, [*cells[:tier], "", *cells[tier + 1 :]]
    return replace(filled, rows=rows)


def _select(draft: Draft, wanted: Any, must_have: bool) -> list[int]:
    """Keep only the rows that `wanted` selects, and return the columns that it looked at.

    A key that names no column may pick among the headings instead.
    """
    sheet = draft.sheet
    if isinstance(wanted, Mapping) and draft.asked.subject == QUOTES:
        wanted = dict(wanted)
        for key in [key for key in wanted if not sheet.find_all(key)]:
            part = LABELS.role(heading(str(key)))
            if any(getattr(column.series, part, "") for column in draft.figures):
                _select_series(draft, key, part, as_list(wanted.pop(key)))
    draft.sheet = sheet.select(wanted, must_have)
    return [position for key in wanted for position in sheet.find_all(key)[:1]]


def _select_series(draft: Draft, key: str, part: str, values: list[Any]) -> None:
    """Drop the columns whose heading's name, tier or other `part` is not among `values`."""
    choices = [column.series.part(part) for column in draft.figures]
    if part == "tier":
        values = [tier_of(str(value)) or value for value in values]
    for column in draft.figures:
        if not draft.sheet.matches(values, column.series.part(part)):
            draft.drop(column, f"{NOT_SELECTED} {key}")
    if not draft.figures:
        raise draft.sheet.error(
            f"select: no heading that is left has {key} = {listed(map(shown, values))}; "
            f"choose from {listed(choices)}"
        )


def _are_headings_names(draft: Draft) -> bool:
    """Return whether the words left over in the quotes' headings are reference names.

    For one name and day, they count as a name only in a vendor's series.
    """
    named = [column for column in draft.figures if column.series.name and not column.is_written]
    if draft.asked.subject != QUOTES or draft.assigned("name") or draft.assigned("series"):
        return False
    if draft.has_names_in_headings or draft.asked.by_name or draft.asked.by_day:
        return True
    if all(column.is_a_series for column in named):
        return True
    if len({column.series.name for column in named}) > 1 and "column" not in draft.source.options:
        headings = listed(column.heading.text for column in named)
        draft.notes.append(f"the columns {headings} are read as quotes on one name; check that")
    return False


def _guessed(draft: Draft, column: Column, kind: str, has_names: bool) -> Written:
    """Return what a heading says of its column's numbers: currency, tenor, unit and so on."""
    text, series, number_columns = column.heading.text, column.series, draft.figures
    if draft.asked.subject == FX:
        return {"pair": pair_in(text, draft.asked.codes), "price": column.price}
    is_the_only_side = (
        "column" in draft.source.options and len({c.price for c in number_columns}) == 1
    )
    guess = {
        "currency": column.party,
        "tenor": _spelt(column.tenor or ""),
        "kind": kind,
        "unit": _UNITS.get(column.heading.unit, ""),
        "price": "" if is_the_only_side and column.price != "mid" else column.price,
        "spare": column.quantity == "any" and any(c.quantity != "any" for c in number_columns),
    }
    if kind == "fx_forward":
        guess |= {"pair": pair_among(text, draft.asked.codes), "unit": ""}
    if draft.asked.subject == QUOTES:
        is_named = (
            has_names
            and series.name
            and (column.is_a_series or not column.is_written or draft.asked.by_name)
        )
        name = name_as_written(text, series) if is_named else ""
        guess |= {"name": name, "tier": series.tier, "clause": series.clause}
    return guess


def _spelt(text: str) -> str:
    """A tenor as a description has it: 5Y for 5 years."""
    with contextlib.suppress(RefusalError):  # it is reported where its figures are read
        if period := tenor(text):
            months, days = period
            unit = f"{months}M" if months % 12 else f"{months // 12}Y"
            return (unit if months or not days else "") + (f"{days}D" if days else "")
    return text


def _overruled(draft: Draft, guesses: Mapping[int, Written]) -> Written:
    """Return the keys beside `file` that override what the headings say, and note conflicts.

    `guesses` has what each column's heading says. A key that only fills in for headings that say
    nothing is left out.
    """
    overriding = {}
    for key, value in draft.stated.items():
        in_headings = {guess.get(key, "") for guess in guesses.values()}
        value = _spelt(value) if key == "tenor" else value
        # A currency in lower case is "domestic" or "foreign", which conflicts with no code.
        is_of_a_side = key == "currency" and (value.islower() or any(map(str.islower, in_headings)))
        if key in _FOR_THE_REST and (len(in_headings) > 1 or "" in in_headings or is_of_a_side):
            if in_headings - {"", value} and not is_of_a_side and "" not in in_headings:
                draft.notes.append(f"the key {key} is not used, since the headings have several")
            continue
        overriding[key] = value
        if key not in ("name", "kind") and (differing := in_headings - {"", value}):
            draft.notes.append(
                f'its headings say {listed(differing)}, but {key} = "{value}" counts'
            )
    overriding.pop("tenor_unit", None)
    return overriding


def _description(draft: Draft, written: Mapping[int, Written], kind: str) -> Description:
    """Return the finished description: each column's use, and the defaults for the rest."""
    has_names = _are_headings_names(draft)
    guesses = {c.position: _guessed(draft, c, kind, has_names) for c in draft.figures}
    stated = _overruled(draft, guesses)
    uses = []
    for column in draft.columns:
        entry = written.get(column.position, {})
        if column.position in guesses:
            attributes = guesses[column.position] | stated | entry
            uses.append(Use(**attributes, why="by its heading", written=frozenset(stated | entry)))
        elif column.position in draft.roles or entry.get("role", FIGURE) != FIGURE:
            role, why = draft.roles.get(column.position, ("", column.objection))
            uses.append(Use(**_terms(column, role) | entry, why=why, written=frozenset(entry)))
        else:
            unused = (
                "the figures do not depend on it"
                if column.role
                else "the heading is not understood"
            )
            uses.append(Use(IGNORE, why=column.objection or unused))
    rest: Written = {"currency": draft.asked.currency} | draft.rest
    if named := days.day_in_name(draft.source):
        rest["date"] = named.isoformat()
    rest |= {
        key: draft.stated[key] for key in (*_FOR_THE_REST, "tenor_unit") if key in draft.stated
    }
    tenor_unit = rest.pop("tenor_unit", "")
    defaults = Use(**rest, why="; ".join(draft.evidence), written=frozenset(draft.stated))
    return Description(draft.sheet.header, tuple(_without_twins(uses)), defaults, tenor_unit)


def _terms(column: Column, role: str) -> Written:
    if role not in ("coupon", "recovery"):
        return {"role": role}
    return {"role": role, "unit": _UNITS.get(column.heading.unit, ""), "currency": column.party}


def _without_twins(uses: Sequence[Use]) -> list[Use]:
    """Return the uses with a guessed column ignored if the user names another for the same."""

    def identity(use: Use) -> Use:
        return replace(use, unit="", spare=False, clause="", price="")

    by_user = {identity(use): use for use in uses if use.role == FIGURE and "role" in use.written}

    def is_twin(use: Use) -> bool:
        other = by_user.get(identity(use)) if "role" not in use.written else None
        return other is not None and {use.price, other.price} != {"bid", "ask"}

    reason = "the description names another column for it"
    return [Use(IGNORE, why=reason) if is_twin(use) else use for use in uses]
