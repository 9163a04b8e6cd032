"""Figures that are measured against others: quanto quotes, and FX forwards."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from sweep.reading.tables.description import as_toml, line_for
from sweep.reading.tables.guessing.columns import Column, is_about_a_figure
from sweep.reading.tables.guessing.draft import Draft
from sweep.reading.tables.headings import Heading
from sweep.reading.tables.series import RELATIVE, Series, is_quanto, pair_among, party, series_in
from sweep.reading.tables.spellings import is_number

SPOT = "SPOT"
_OF_FORWARDS = re.compile(r"forward|fwd|outright|points|\bpts\b|\bpips?\b", re.I)
_IN_POINTS = re.compile(r"points|\bpts\b|\bpips?\b", re.I)


def find_quantos(draft: Draft) -> None:
    """Take columns headed Quanto as foreign quotes, in the place of others of their currency."""
    codes = draft.asked.codes

    def holds_quantos(column: Column) -> bool:
        may_hold_figures = column.role == "figure" or not (column.role or column.is_written)
        is_headed_so = is_quanto(column.heading, codes) and not is_about_a_figure(column.heading)
        return may_hold_figures and is_headed_so

    quantos = list(filter(holds_quantos, draft.columns))
    outrights = [column for column in draft.figures if column not in quantos]
    # A quanto is of the same type as the quotes that it is measured against.
    types = [c.quantity for c in outrights if c.quantity in (draft.asked.kind, "par", "quoted")]
    for column in quantos:
        _require_tenor(draft, column)
        _require_foreign_currency(draft, column)
        rows_have_currencies = bool(draft.headed("currency")) and not outrights
        words = tuple(word for word in column.heading.words if word not in RELATIVE)
        draft.change(
            column,
            role="figure",
            quantity=types[0] if types else "spread",
            party=column.party or ("" if rows_have_currencies else "foreign"),
            series=series_in(replace(column.heading, words=words), codes),
            is_vague=False,
            is_run_together=False,
            objection="",
        )
        draft.is_plain = False
    parties = {column.party for column in quantos} - {""}
    draft.keep(lambda c: c.party not in parties or is_quanto(c.heading, codes), "the quanto counts")


def _require_tenor(draft: Draft, quanto: Column) -> None:
    if quanto.tenor or draft.headed("tenor", "end") or "tenor" in draft.stated:
        return
    line = f"columns = {as_toml({quanto.heading.text: {'tenor': '5Y'}})}"
    raise draft.error(f"{quanto.heading.text} has no tenor; say which beside `file`, as in {line}")


def _require_foreign_currency(draft: Draft, quanto: Column) -> None:
    """Refuse a column of quantos whose heading names only the domestic currency."""
    named = {party(word, draft.asked.codes) for word in quanto.heading.words} - {""}
    if quanto.party and {quanto.party} == named == {draft.asked.currency}:
        line = line_for(draft.sheet, quanto.position, {"currency": "foreign"})
        raise draft.error(
            f"{quanto.heading.text} makes {quanto.party} the foreign currency, but [market] "
            f'has it as domestic; exchange the two, with foreign = "{quanto.party}", or if '
            f"these quotes are in the other currency, say {line} beside `file`"
        )


def says_points(heading: Heading) -> bool:
    return bool(_IN_POINTS.search(heading.text))


def is_spot_week(text: str) -> bool:
    """Return whether a tenor is SW, the week from spot. Beside a number, SW means a swap."""
    return bool(re.fullmatch(r"(?i)\D*\bS/?W\b\D*", text))


def is_delivery(heading: Heading) -> bool:
    return bool(re.search(r"(?i)value|deliver|settle", heading.text))


def has_forwards(headings: Sequence[Heading], codes: Collection[str]) -> bool:
    return any(_OF_FORWARDS.search(h.text) or pair_among(h.text, codes) for h in headings)


def _has_figures(draft: Draft, column: Column) -> bool:
    """Return whether a column holds numbers.

    Under Spot or a tenor one is enough, so that other cells there are reported as faults.
    """
    is_headed = bool(column.tenor) or "spot" in column.heading.words
    return draft.is_mostly(column, is_number) or (
        is_headed and any(map(is_number, draft.sample(column)))
    )


def find_forwards(draft: Draft) -> list[Column]:
    """Mark the columns of a table of FX forwards, and return those of spot rates, set aside."""
    codes = draft.asked.codes
    spots = []
    for column in draft.columns:
        if column.is_written:
            continue
        text = column.heading.text
        if is_spot_week(text) and not draft.headed("tenor", "end"):
            draft.change(column, role="figure", tenor="1W")
            column = draft.columns[column.position]
        has_pairs = any(pair_among(cell, codes) for cell in draft.sample(column) if cell)
        has_rates = column.role in ("", "figure") and _has_figures(draft, column)
        says_forward = bool(_OF_FORWARDS.search(text))

        if has_pairs and column.role != "tenor":
            draft.change(column, role="pair")
        elif not has_rates:
            if not column.role and is_delivery(column.heading) and not draft.headed("end"):
                draft.change(column, role="end")
        elif "spot" in column.heading.words and not says_forward:
            spots.append(column)
            draft.drop(column, "it is the spot rate")
        elif column.role or says_forward or pair_among(text, codes):
            _take_as_forwards(draft, column)

    if draft.source.options.get("forwards") == "points":
        draft.prefer(lambda c: says_points(c.heading), "the points count")
    else:
        draft.prefer(lambda c: not says_points(c.heading), "the outrights count")
    draft.is_plain = False
    return spots


def _take_as_forwards(draft: Draft, column: Column) -> None:
    """Make a column one of figures, and forget what its heading would mean for a CDS quote."""
    names_a_pair = pair_among(column.heading.text, draft.asked.codes)
    sides = [word for word in ("bid", "ask", "mid") if word in column.heading.words]
    draft.change(
        column,
        role="figure",
        quantity="any",
        party="" if names_a_pair else column.party,
        price=sides[0] if sides else column.price,
        series=Series(),
        is_vague=False,
        objection="",
    )


def add_spots(draft: Draft, spots: Sequence[Column]) -> None:
    """Take the spot rates that were set aside as figures, and assign any column of pairs."""
    for column in draft.headed("pair"):
        draft.assign(column, "pair", "by its cells")
    for column in spots:
        draft.change(column, role="figure", quantity="any", party="", tenor=SPOT, objection="")
