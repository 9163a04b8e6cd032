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
from sweep.report import desk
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
    markets = scenario.markets
    if markets and not scenario.snapshot:
        from sweep.calibration.overview import overview
        from sweep.views.markets.many import text

        yield from text(scenario.valued_markets, overview(scenario))
    elif markets:
        from sweep.calibration.account import account
        from sweep.views.markets import one as market

        first = next(iter(scenario.cases), None)
        case = {**scenario.parameters, **(scenario.cases[first] if first else {})}
        try:
            found = account(replace(scenario, parameters=case))
        except (BadInputError, PricingError) as error:
            yield f"The quotes cannot be repriced before their shocks: {error}"
            return
        yield from market.text(found)
        held = [f"{name} = {value:g}" for name, value in found.facts["held"].items()]
        if said := [*[f"case = {first}"] * bool(first), *held]:
            yield from ("", f"Repriced before any shock, at {', '.join(said)}.")
        yield from found.warnings


def _with_pictures(sections: Sections) -> tuple[dict[str, list[Any]], Markup]:
    """The sections with their figures rendered, and the scripts that those need."""
    figures = [each for blocks in sections.values() for each in blocks if isinstance(each, Figure)]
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
    rendered = {name: [drawn.get(id(each), each) for each in own] for name, own in sections.items()}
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
    about = [*facts.cube_facts(cube, scenario, counts), *facts.case_facts(scenario)][:_MOST_FACTS]
    if scenario.overrides:
        about.append(("overrides", facts.overrides(scenario)))
    said, market = notes(scenario), list(_market(scenario))
    return {
        "Notes": [Text.of("items", said)] if said else [],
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
    """The file, and the cube's cells by status. `asked_for` gives the pictures of the options."""
    scenario, counts = recorded(cube), cube.census().counts
    title = scenario.title or cube.name.replace("\\", "/").rstrip("/").rpartition("/")[2]
    plain = Top(shortened(title, 300), cautions=list(_cautions(cube, counts, bool(chosen))))
    background = _background(cube, scenario, counts)
    for limits in _LIMITS:
        sections: Sections = {"Pictures": list(asked_for(limits))}
        if scenario.has_book:
            top, of_book = desk.of_book(Book(cube, chosen), scenario, plain, chosen, limits)
            sections |= of_book
        else:
            part = ", ".join(f"{name} = {text}" for name, text in chosen)
            top = replace(plain, subtitle=f"The part with {part}" if part else "")
            sections["Prices"] = _prices(cube, chosen)
        rendered, scripts = _with_pictures(sections | background)
        page = html.rendered("report.html", top=top, sections=rendered, scripts=scripts)
        if len(encoded := page.encode(errors="backslashreplace")) < MOST_BYTES:
            return encoded, counts
    raise BadInputError(f"{cube.name}: the report would pass 10 MB; name fewer --var")
