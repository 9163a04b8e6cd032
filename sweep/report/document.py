"""The whole report."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from bokeh.embed import components
from bokeh.resources import Resources
from markupsafe import Markup

from store.cube import Cube
from store.schema import DOUBTS, Status
from sweep.analysis.selection import Pairs, Selection
from sweep.errors import BadInputError, PricingError
from sweep.figures.choice import SCREEN
from sweep.figures.kinds import Figure, Limits
from sweep.figures.labels import DOUBTFUL, IMPRECISE
from sweep.loading.checking.notes import notes
from sweep.messages.words import shortened
from sweep.page.charts import chart_of
from sweep.report import desk, searches
from sweep.report.blocks import Block, Cells, Facts, Folded, Sections, Table, Text, Top
from sweep.report.book import Book
from sweep.scenario.record import IN_THE_SOLVE, recorded
from sweep.scenario.resolved import Scenario
from sweep.views import facts, html, pictures
from sweep.views.tables import table_rows

MOST_BYTES = 10_000_000
#: Each is tried in turn, until the file is small enough.
_LIMITS = [replace(SCREEN, side=side) for side in (160, 80, 30)]
_MOST_FACTS = 200


@dataclass(frozen=True)
class _Picture:
    """A still one, for paper and for readers with no scripts; and the place of one with hover."""

    kind: ClassVar[str] = "picture"
    figure: Figure
    png: Markup
    place: Markup


def _market(scenario: Scenario) -> Iterator[str]:
    """Yield the lines that describe the scenario's market: a summary of many, or one repriced."""
    markets = scenario.markets
    if markets and not scenario.snapshot:
        from sweep.calibration.overview import overview
        from sweep.views.markets.many import text

        yield from text(scenario.valued_markets, overview(scenario))
    elif markets:
        from sweep.calibration.account import account
        from sweep.views.markets import one as market

        first_case = next(iter(scenario.cases), None)
        case = {**scenario.parameters, **(scenario.cases[first_case] if first_case else {})}
        try:
            repriced = account(replace(scenario, parameters=case))
        except (BadInputError, PricingError) as error:
            yield f"The quotes cannot be repriced before their shocks: {error}"
            return
        yield from market.text(repriced)
        held = [f"{name} = {value:g}" for name, value in repriced.facts["held"].items()]
        if first_case:
            held.insert(0, f"case = {first_case}")
        if held:
            yield from ("", f"Repriced before any shock, at {', '.join(held)}.")
        yield from repriced.warnings


def _with_pictures(sections: Sections) -> tuple[dict[str, list[Any]], Markup]:
    """Return the sections with their charts rendered, and the scripts that those need."""
    figures = [
        block for blocks in sections.values() for block in blocks if isinstance(block, Figure)
    ]
    if not figures:
        return dict(sections), Markup()
    script, places = components([chart_of(figure).model for figure in figures])
    drawn = {
        id(figure): _Picture(
            figure, Markup(base64.b64encode(pictures.png(figure)).decode()), Markup(place)
        )
        for figure, place in zip(figures, places, strict=True)
    }
    library = Resources(mode="inline", components=["bokeh"], log_level="error").render_js()
    rendered = {
        name: [drawn.get(id(block), block) for block in section]
        for name, section in sections.items()
    }
    return rendered, Markup(library + script)


def _cautions(cube: Cube, counts: Sequence[int], is_part: bool) -> Iterator[str]:
    if counts[Status.OK] < sum(counts):
        mark = f" {IMPRECISE} marks an imprecise figure." if counts[Status.IMPRECISE] else ""
        total = "A total has the worst status of its cells."
        cell = "cell of the whole cube" if is_part else "cell"
        yield f"Not every {cell} is ok: {facts.by_status(counts)}. {total}{mark}"
    if cube.attributes.get(DOUBTS, IN_THE_SOLVE) != IN_THE_SOLVE:
        yield f"Some market data is in doubt. {DOUBTFUL} marks a figure that rests on it."


def _prices(cube: Cube, chosen: Pairs) -> list[Block]:
    """Those of a selection of one cell."""
    cell = Selection.of(cube, list(cube.variables), chosen)
    if cell.free:
        return []
    rows = list(zip(*table_rows(cell.read(), []), strict=True))
    return [Table(["variable", "value"], rows, marks_losses=False)]


def _background(cube: Cube, scenario: Scenario, counts: Sequence[int]) -> Sections:
    """Return the report's last sections: the notes, the market, and what was run."""
    about = [*facts.cube_facts(cube, scenario, counts), *facts.case_facts(scenario)][:_MOST_FACTS]
    if scenario.overrides:
        about.append(("overrides", facts.overrides(scenario)))
    note_lines = notes(scenario)
    market = list(_market(scenario))
    return {
        "Notes": [Text.of("items", note_lines)] if note_lines else [],
        "The market, as understood": [Text.of("verbatim", market)] if market else [],
        "What was run": [
            Cells(counts, html.reasons(cube.journal.reason_counts())),
            Facts(about),
            Folded("The scenario", Text.of("verbatim", scenario.text.splitlines())),
        ],
    }


def report(
    cube: Cube, chosen: Pairs, asked_for: Callable[[Limits], Sequence[Figure]]
) -> tuple[bytes, list[int]]:
    """Return the report as HTML, and the count of the cube's cells by status.

    `asked_for` gives the charts that the options ask for. They are drawn under ever tighter limits
    until the file is small enough.
    """
    scenario = recorded(cube)
    counts = cube.census().counts
    title = scenario.title or cube.name.replace("\\", "/").rstrip("/").rpartition("/")[2]
    base_top = Top(shortened(title, 300), cautions=list(_cautions(cube, counts, bool(chosen))))
    background = _background(cube, scenario, counts)
    for limits in _LIMITS:
        sections: Sections = {"Pictures": list(asked_for(limits))}
        if scenario.has_book:
            top, of_book = desk.of_book(Book(cube, chosen), scenario, base_top, chosen, limits)
            sections |= of_book
        else:
            part = ", ".join(f"{name} = {text}" for name, text in chosen)
            top = replace(base_top, subtitle=f"The part with {part}" if part else "")
            if search := scenario.search:
                whole = Selection.of(cube, [], chosen)
                answer, point = searches.of_cell(scenario, search, cube, whole.holding(whole.free))
                top = replace(top, answers=[answer])
                sections["The search"] = [point]
            sections["Prices"] = _prices(cube, chosen)
        rendered, scripts = _with_pictures(sections | background)
        page = html.rendered("report.html", top=top, sections=rendered, scripts=scripts)
        if len(encoded := page.encode(errors="backslashreplace")) < MOST_BYTES:
            return encoded, counts
    raise BadInputError(f"{cube.name}: the report would pass 10 MB; name fewer --var")
