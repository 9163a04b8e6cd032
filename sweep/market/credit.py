"""What quotes are on: a name, a tier and restructuring clauses, as far as their table says."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sweep.messages.words import listed
from sweep.tables.columns import SIDES, Column, series_named
from sweep.tables.headings import run_together
from sweep.tables.layout import Layout
from sweep.tables.points import Point
from sweep.tables.series import Series, clause_of
from sweep.tables.sheets import cell

#: These name the credit only if nothing else does.
_LOOSE = ("country", "curve", "curvename", "sheetname")


@dataclass(frozen=True)
class Credit:
    #: Each way in which the table calls it, such as a ticker and a short name.
    names: tuple[str, ...] = ()
    #: What `select` or `column` chose under a heading that is not known. It may be the name.
    choices: tuple[str, ...] = ()
    #: What the rest of the table has in those places.
    others: frozenset[str] = field(default=frozenset(), repr=False)
    tier: str = ""
    #: The clauses that are stated, by side.
    clauses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def _series(layout: Layout, point: Point) -> Iterator[Series]:
    """Those of a point's headings, and of the cells that label its row."""
    yield from (column.series for column in point.columns)
    for column in layout.columns:
        text = cell(point.row, column.position)
        if column.role == "name":
            yield series_named(text, layout.request.codes)
        elif column.role == "tier" or column == layout.when:
            yield layout.series_at(text)


def clause_at(layout: Layout, point: Point) -> str:
    if (column := layout.label("clause")) and (text := cell(point.row, column.position)):
        return clause_of(text) or text.upper()
    return next((series.clause for series in _series(layout, point) if series.clause), "")


def name_columns(layout: Layout) -> list[Column]:
    columns = [column for column in layout.columns if column.role == "name"]
    return [c for c in columns if run_together(c.heading) not in _LOOSE] or columns


def credit_of(layout: Layout, points: Sequence[Point]) -> Credit:
    names, choices, others = list[str](), list[str](), set[str]()
    chosen = [c for c in layout.columns if c.position in layout.selected and not c.role]
    for column in (*name_columns(layout), *chosen):
        k = column.position
        texts = {cell(point.row, k) for point in points} - {""}
        spellings = {series_named(text, layout.request.codes).name or text for text in texts}
        if len(spellings) == 1:  # else each contract has a ticker of its own
            is_sure = column.role and run_together(column.heading) not in _LOOSE[1:]
            (names if is_sure else choices).append(min(texts if len(texts) == 1 else spellings))
            others.update(cells[k] for _, cells in layout.table.sheet.rows if k < len(cells))
    for column in {
        column.position: column for point in points for column in point.columns
    }.values():
        if name := layout.series_at(column.heading.text).name:
            (names if column.is_a_series else choices).append(name)
            beside = (c for c in layout.columns if c.role in ("", "figure"))
            others.update(layout.series_at(c.heading.text).name for c in beside)
    tiers = {series.tier for point in points for series in _series(layout, point)} - {""}
    clauses = {
        side: tuple(sorted({clause_at(layout, p) for p in points if p.side == side} - {""}))
        for side in SIDES
    }
    return Credit(
        tuple(dict.fromkeys(names)),
        tuple(dict.fromkeys(choices)),
        frozenset(others.difference(names, choices)),
        tiers.pop() if len(tiers) == 1 else "",
        clauses,
    )


def clause_doubts(layout: Layout, points: Sequence[Point]) -> Iterator[str]:
    stated = {
        side: {
            point.when: clause_at(layout, point) or "none stated"
            for point in points
            if point.side == side
        }
        for side in SIDES
    }
    domestic, foreign = (set(stated[side].values()) for side in SIDES)
    if foreign and foreign != domestic:
        yield (
            f"the domestic quotes are under the restructuring clause {listed(sorted(domestic))} "
            f"and the foreign ones under {listed(sorted(foreign))}; the gap that this makes "
            "would be read as devaluation"
        )
    elif len(domestic) > 1:
        by_tenor = listed(f"{when.upper()} {clause}" for when, clause in stated["domestic"].items())
        yield (
            f"the quotes may be under different restructuring clauses ({by_tenor}), and are read "
            "as one curve; check that they belong together"
        )
