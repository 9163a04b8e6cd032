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
    """A column headed Quanto holds foreign quotes, in the place of any other of that currency."""
    codes, others = draft.asked.codes, list(draft.figures)
    found = [c for c in draft.columns if c.role in ("", "figure") and is_quanto(c.heading, codes)]
    found = [c for c in found if not is_about_a_figure(c.heading) and (c.role or not c.is_written)]
    others = [c for c in others if c not in found]
    quantities = [c.quantity for c in others if c.quantity in (draft.asked.kind, "par", "quoted")]
    for column in found:
        if not column.tenor and not draft.headed("tenor", "end") and "tenor" not in draft.stated:
            line = f"columns = {as_toml({column.heading.text: {'tenor': '5Y'}})}"
            raise draft.error(
                f"{column.heading.text} has no tenor; say which beside file, as in {line}"
            )
        named = {party(word, codes) for word in column.heading.words} - {""}
        if column.party and {column.party} == named == {draft.asked.currency}:
            line = line_for(draft.sheet, column.position, {"currency": "foreign"})
            raise draft.error(
                f"{column.heading.text} makes {column.party} the foreign currency, but [market] "
                f'has it as domestic; exchange the two, with foreign = "{column.party}", or if '
                f"these quotes are in the other currency, say {line} beside file"
            )
        words = tuple(word for word in column.heading.words if word not in RELATIVE)
        has_currencies = bool(draft.headed("currency")) and not others
        currency = column.party or ("" if has_currencies else "foreign")
        draft.change(
            column,
            role="figure",
            quantity=next(iter(quantities), "spread"),
            party=currency,
            series=series_in(replace(column.heading, words=words), codes),
            is_vague=False,
            is_run_together=False,
            objection="",
        )
        draft.is_plain = False
    parties = {column.party for column in found} - {""}
    draft.keep(lambda c: c.party not in parties or is_quanto(c.heading, codes), "the quanto counts")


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
    """Under Spot or a tenor, a cell that is no number is a fault, and not a reason to look away."""
    is_headed = bool(column.tenor) or "spot" in column.heading.words
    return draft.is_mostly(column, is_number) or (
        is_headed and any(map(is_number, draft.sample(column)))
    )


def find_forwards(draft: Draft) -> list[Column]:
    """Make figures of the forwards. Returns the columns of spot rates, which are set aside."""
    codes, spots = draft.asked.codes, []
    for column in (c for c in draft.columns if not c.is_written):
        text, cells = column.heading.text, [cell for cell in draft.sample(column) if cell]
        if is_spot_week(text) and not draft.headed("tenor", "end"):
            draft.change(column, role="figure", tenor="1W")
            column = draft.columns[column.position]
        if column.role != "tenor" and any(pair_among(cell, codes) for cell in cells):
            draft.change(column, role="pair")
        elif not _has_figures(draft, column) or column.role not in ("", "figure"):
            if not column.role and is_delivery(column.heading) and not draft.headed("end"):
                draft.change(column, role="end")
        elif "spot" in column.heading.words and not _OF_FORWARDS.search(text):
            spots.append(column)
            draft.drop(column, "it is the spot rate")
        elif column.role or _OF_FORWARDS.search(text) or pair_among(text, codes):
            own = "" if pair_among(text, codes) else column.party
            price = next(
                (word for word in ("bid", "ask", "mid") if word in column.heading.words),
                column.price,
            )
            draft.change(
                column,
                role="figure",
                quantity="any",
                party=own,
                price=price,
                series=Series(),
                is_vague=False,
                objection="",
            )
    if draft.source.options.get("forwards") != "points":
        draft.prefer(lambda c: not says_points(c.heading), "the outrights count")
    else:
        draft.prefer(lambda c: says_points(c.heading), "the points count")
    draft.is_plain = False
    return spots


def add_spots(draft: Draft, spots: Sequence[Column]) -> None:
    for column in draft.headed("pair"):
        draft.assign(column, "pair", "by its cells")
    for column in spots:
        draft.change(column, role="figure", quantity="any", party="", tenor=SPOT, objection="")
