"""What a report says of a search: its answer, where that lies, and whose loss it is."""

import math
from dataclasses import replace

from store.cube import Cube
from sweep.analysis.parts import Part, fixed_text
from sweep.analysis.selection import Selection
from sweep.analysis.today import assumed_defaults
from sweep.figures.choice import describe
from sweep.figures.kinds import Limits
from sweep.figures.labels import NO_VALUE
from sweep.figures.layout import arrange
from sweep.messages.words import number
from sweep.report import tables
from sweep.report.amounts import text_of
from sweep.report.blocks import Answer, Block, Table, Topic
from sweep.report.book import Book
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import is_money
from sweep.search.question import MINIMUM, TARGET, Search, found

_MOST_TARGETS = 100


def _first_values(part: Part) -> dict[str, float]:
    pairs = zip(part.variables, part.values, strict=True)
    return {variable.name: float(values.flat[0]) for variable, values in pairs}


def _point(search: Search, cell: dict[str, float]) -> str:
    return ", ".join(f"{name} = {cell[found(name)]:z.4g}" for name in search.over)


def _reason(cube: Cube, cell: Selection, part: Part) -> str:
    """Return a sentence on why a cell is not ok, or "" if it is."""
    reasons = cube.reasons(cell.positions, part.status)
    return f"{reasons[0].text[:1].upper()}{reasons[0].text[1:]}." if reasons else ""


def _table_of_point(scenario: Scenario, search: Search, part: Part) -> Table:
    """Return each searched parameter's bounds, its value today, and the value that was found."""
    rows = []
    for name, bounds in search.over.items():
        today = number(scenario.parameters.get(name, "by trade"))
        rows.append([name, *map(number, bounds), today, text_of(part, found(name))])
    header = ["parameter", "from", "to", "today", "found"]
    return Table(header, rows, "Where it occurs.", marks_losses=False)


def table_of_targets(search: Search, chosen: Selection) -> list[Table]:
    """Return a table of each target's answer, with other axes at today, if there are several."""
    axes = chosen.cube.axes
    targets = [d for d in chosen.free if axes[d].name == TARGET]
    if not targets:
        return []
    for d in (d for d in chosen.free if d not in targets):
        chosen = chosen.fixing(d, chosen.usual(d))  # all trades have the same answer
    name = found(next(iter(search.over)))
    part = replace(chosen, names=(name,)).read()
    rows = [
        [f"{target:,.15g}", text_of(part, name, k)]
        for k, target in enumerate(part.axes[targets[0]].values[:_MOST_TARGETS])
    ]
    remark = "The answer for each target. One that is out of reach is invalid."
    if len(part.axes[targets[0]]) > _MOST_TARGETS:
        remark += f" These are the first {_MOST_TARGETS}."
    return [Table([TARGET, name], rows, remark, marks_losses=False)]


def of_cell(
    scenario: Scenario, search: Search, cube: Cube, cell: Selection
) -> tuple[Answer, Table]:
    """Return the headline of the search in one cell of a cube with no book, and its point."""
    part = replace(cell, names=tuple(cell.cube.variables)).read()
    values = _first_values(part)
    at = f" At {fixed_text(part.axes)}." if part.axes else ""
    meaning = f"This is {search.in_words}.{at}"
    name = search.variable if search.is_extreme else found(next(iter(search.over)))
    heading = f"{search.kind.capitalize()} of {name}" if search.is_extreme else "Break-even"
    table = _table_of_point(scenario, search, part)
    if math.isnan(values[name]):
        return Answer(heading, NO_VALUE, meaning, _reason(cube, cell, part)), table
    if search.is_extreme:
        details = [f"It occurs at {_point(search, values)}.", *search.remarks(values)]
    else:
        heading, details = f"Break-even {next(iter(search.over))}", [_reason(cube, cell, part)]
    return Answer(heading, text_of(part, name), meaning, " ".join(details)), table


def _headline_of_book(book: Book, search: Search, cell: Selection, part: Part) -> Answer:
    """Return the headline of a book's search. That of its least value is the reserve."""
    values, cube = _first_values(part), book.cube
    is_reserve = search.kind == MINIMUM and search.variable == "value"
    heading = (
        f"{search.kind.capitalize()} of {search.variable}" if search.is_extreme else "Break-even"
    )
    meaning = f"This is {search.in_words}."
    if is_reserve:
        heading = "Reserve"
        meaning = "The loss from today's value to the lowest one within the ranges of [search]."
    if book.is_part():
        heading += ", this part's share" if search.is_extreme else " of the whole book"
    meaning += f" At {book.held}." if book.held else ""
    if math.isnan(values[search.variable]):
        return Answer(heading, NO_VALUE, meaning, _reason(cube, cell, part))

    level = book.amounts(search.variable).total().headline
    details = [f"At {_point(search, values)}, {search.variable} is {level}."]
    details += search.remarks(values) if search.is_extreme else [_reason(cube, cell, part)]
    if search.reads_today:
        meaning += f" {assumed_defaults(book.cube)}"
    if is_reserve:
        loss = -book.amounts(search.change_name).total()
        return Answer(heading, loss.headline, meaning, " ".join(details), is_loss=loss.amount > 0)
    amount = level if search.is_extreme else text_of(part, found(next(iter(search.over))))
    return Answer(heading, amount, meaning, " ".join(details))


def of_book(book: Book, search: Search, limits: Limits) -> Topic:
    """Return the headline of a book's search, its point, and the change by each label."""
    cell = replace(book.along(), names=tuple(book.cube.variables), summed=())
    part = cell.read()
    blocks: list[Block] = [_table_of_point(book.scenario, search, part)]
    blocks += table_of_targets(search, book.selection)
    if others := [d for d in book.selection.free if d != book.trade]:
        name = search.change_name if search.is_extreme else found(next(iter(search.over)))
        surface = book.along(*others, name=name)
        if not is_money(book.cube.variables[name]):  # all trades have the same point
            first_trade = int(surface.positions[book.trade][0])
            surface = replace(surface, summed=()).fixing(book.trade, first_trade)
        layout = arrange(surface)
        chart = describe(surface, layout, limits)
        if not surface.summed:  # the caption does not name the trade that stood for them all
            held = [part.axes[d] for d in book.places if d not in layout.shown]
            chart = replace(chart, remarks=[fixed_text(held), *chart.remarks[1:]])
        blocks.append(chart)
    if search.reads_today:
        names = [search.change_name, search.today_name, search.variable]
        columns = list(map(book.amounts, names))
        blocks += [tables.by_label(book, label, columns) for label in book.labels]
    return Topic("The search", [_headline_of_book(book, search, cell, part)], blocks)
