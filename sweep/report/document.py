"""The whole report."""

import base64
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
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
from sweep.market.markets import DATE
from sweep.messages.words import listed, shortened
from sweep.page.charts import chart_of
from sweep.report import desk, matching, searches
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
    #: The labels that the still picture has as boxes, since no installed font has their letters.
    unprintable: Sequence[str]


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


def _unprintable(figure: Figure) -> list[str]:
    """Return a line that lists the labels of each side of a chart, if no font here has them."""
    if not pictures.lacking_letters(figure):
        return []
    lines = []
    for side, order, step in ((figure.x, "left to right", 1), (figure.y, "top to bottom", -1)):
        labels = [side.ticks[place] for place in sorted(side.ticks)[::step]] if side.ticks else []
        if not "".join([side.label, *labels]).isascii():
            lines.append(f"From {order}, {side.label}: {'; '.join(labels)}")
    return lines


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
            figure,
            Markup(base64.b64encode(pictures.png(figure)).decode()),
            Markup(place),
            _unprintable(figure),
        )
        for figure, place in zip(figures, places, strict=True)
    }
    library = Resources(mode="inline", components=["bokeh"], log_level="error").render_js()
    rendered = {
        name: [drawn.get(id(block), block) for block in section]
        for name, section in sections.items()
    }
    return rendered, Markup(library + script)


def _cautions(cube: Cube, counts: Sequence[int], is_part: bool, book: Book | None) -> Iterator[str]:
    """Yield what must be said of a cube's cells that are not ok, or that rest on doubtful data."""
    if counts[Status.OK] < sum(counts):
        cell = "cell of the whole cube" if is_part else "cell"
        sentences = [f"Not every {cell} is ok: {facts.by_status(counts)}."]
        if book and book.scenario.dimension_of(DATE) is not None and book.is_day_ok:
            sentences.append(f"Those of {book.day} all are.")
        else:
            sentences.append("A total has the worst status of its cells.")
        if counts[Status.IMPRECISE]:
            sentences.append(f"{IMPRECISE} marks an imprecise number.")
        yield " ".join(sentences)
    if cube.attributes.get(DOUBTS, IN_THE_SOLVE) != IN_THE_SOLVE:
        yield f"Some market data is in doubt. {DOUBTFUL} marks a number that rests on it."


def _prices(cube: Cube, chosen: Pairs) -> list[Block]:
    """Those of a selection of one cell."""
    cell = Selection.of(cube, list(cube.variables), chosen)
    if cell.free:
        return []
    rows = list(zip(*table_rows(cell.read(), []), strict=True))
    return [Table(["variable", "value"], rows, marks_losses=False)]


def _what_was_run(cube: Cube, scenario: Scenario, counts: Sequence[int]) -> list[Block]:
    about = [*facts.cube_facts(cube, scenario, counts), *facts.case_facts(scenario)][:_MOST_FACTS]
    if scenario.overrides:
        about.append(("overrides", facts.overrides(scenario)))
    return [
        Cells(counts, html.reasons(cube.journal.reason_counts())),
        Facts(about),
        Folded("The scenario", Text.of("verbatim", scenario.text.splitlines())),
    ]


class Report:
    def __init__(self, cubes: Sequence[Cube], chosen: Pairs, by: Sequence[str]) -> None:
        """Prepare a report of one cube or of several, or refuse cubes that do not belong together.

        `chosen` has the choices of --sel, and `by` the labels of --by.
        """
        self._books = []
        if cubes[1:] or matching.has_book(cubes[0]):
            matching.require_books(cubes)
            self._books = matching.books_of(cubes, chosen, by)
            cubes = [book.cube for book in self._books]
        self._cubes, self._chosen = cubes, chosen
        self._scenarios = [book.scenario for book in self._books] or [recorded(cubes[0])]
        #: For each cube, the count of its cells by status.
        self.counts = [cube.census().counts for cube in cubes]

    def _top(self) -> Top:
        """Return the title, which says if it is of a part, and the cautions on the cubes' cells."""
        titles = {scenario.title for scenario in self._scenarios}
        title = titles.pop() if len(titles) == 1 else ""
        if not title:
            folder = self._cubes[0].name.replace("\\", "/").rstrip("/").rpartition("/")[2]
            title = "Morning report" if self._cubes[1:] else folder
        title = shortened(title, 300)
        if self._chosen:
            title += (
                f": the part with {', '.join(f'{name} = {text}' for name, text in self._chosen)}"
            )
        cautions = [
            f"{cube.name}: {caution}" if self._cubes[1:] else caution
            for cube, counts, book in zip_longest(self._cubes, self.counts, self._books)
            for caution in _cautions(cube, counts, bool(self._chosen), book)
        ]
        return Top(title, cautions=cautions)

    def _background(self) -> Sections:
        """Return the report's last sections: the notes, the market, and what was run."""
        note_lines = dict.fromkeys(note for scenario in self._scenarios for note in notes(scenario))
        market = list(_market(self._scenarios[0]))
        sections: Sections = {
            "Notes": [Text.of("items", note_lines)] if note_lines else [],
            "The market, as understood": [Text.of("verbatim", market)] if market else [],
        }
        for cube, scenario, counts in zip(self._cubes, self._scenarios, self.counts, strict=True):
            heading = f"What was run ({cube.name})" if self._cubes[1:] else "What was run"
            sections[heading] = _what_was_run(cube, scenario, counts)
        return sections

    def _of_prices(self, top: Top) -> tuple[Top, Sections]:
        """Return the top and the sections for a cube with no book."""
        (cube,), (scenario,) = self._cubes, self._scenarios
        sections: Sections = {}
        if search := scenario.search:
            whole = Selection.of(cube, [], self._chosen)
            answer, point = searches.of_cell(scenario, search, cube, whole.holding(whole.free))
            top = replace(top, answers=[answer])
            sections["The search"] = [point, *searches.table_of_targets(search, whole)]
        return top, sections | {"Prices": _prices(cube, self._chosen)}

    def as_html(self, asked_for: Callable[[Limits], Sequence[Figure]]) -> bytes:
        """Return the report as one page.

        `asked_for` gives the charts that the options ask for. All charts are drawn under ever
        tighter limits until the file is small enough.
        """
        heading, background = self._top(), self._background()
        for limits in _LIMITS:
            pictures_asked_for: Sections = {"Pictures": list(asked_for(limits))}
            if self._books:
                top, sections = desk.of_books(self._books, heading, limits)
            else:
                top, sections = self._of_prices(heading)
            rendered, scripts = _with_pictures(pictures_asked_for | sections | background)
            page = html.rendered("report.html", top=top, sections=rendered, scripts=scripts)
            if len(encoded := page.encode(errors="backslashreplace")) < MOST_BYTES:
                return encoded
        names = listed(cube.name for cube in self._cubes)
        raise BadInputError(f"{names}: the report would pass 10 MB; name fewer --var")
