"""The whole report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bokeh.embed import components
from bokeh.resources import Resources

from store.cube import Cube
from store.schema import Status
from sweep.analysis.selection import Pairs, Selection
from sweep.errors import BadInputError, PricingError
from sweep.loading.checking.notes import notes
from sweep.page import header
from sweep.report import book, markup
from sweep.report.pictures import Picture
from sweep.scenario.record import recorded
from sweep.scenario.resolved import Scenario
from sweep.views import facts
from sweep.views.tables import LEGEND, table_rows

MOST_BYTES = 10_000_000
#: The most cells along a side of a heat map. Each is tried in turn, until the file is small enough.
_SIDES = (160, 80, 30)
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob: data:; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
html { background: #f8f9fb; }
body { max-width: 1080px; margin: 0 auto; padding: 22px; color: #101828;
       font: 14px/1.45 system-ui, Helvetica, Arial, sans-serif; }
h2 { font-size: 18px; margin: 30px 0 8px; border-bottom: 1px solid #d0d5dd; }
h3 { font-size: 15px; margin: 18px 0 0; } h3::first-letter { text-transform: uppercase; }
p { margin: 8px 0 4px; } p, li, dd, dt { overflow-wrap: anywhere; }
.wide, pre { overflow-x: auto; } pre { font-size: 13px; }
table { border-collapse: collapse; background: white; font-variant-numeric: tabular-nums; }
th, td { border: 1px solid #e4e7ec; padding: 4px 8px; text-align: right; }
td { white-space: nowrap; } th { font-size: 12px; background: #f2f4f7; } .text { text-align: left; }
dl { display: grid; grid-template-columns: fit-content(30%) 1fr; gap: 3px 18px; }
dt { color: #667085; } dd { margin: 0; } summary { cursor: pointer; margin-top: 10px; }
"""


def _market(scenario: Scenario) -> Iterator[str]:
    markets = scenario.markets
    if markets and not markets.alone:
        from sweep.calibration.overview import overview
        from sweep.views.markets.many import text

        yield from text(markets, overview(scenario))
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


def _pictures(pictures: Sequence[Picture]) -> tuple[str, str]:
    """Their HTML, and the scripts that draw them."""
    if not pictures:
        return "", ""
    script, places = components([each.chart for each in pictures])
    drawn = (
        markup.tag("h3", each.heading) + markup.remark(each.caption) + place
        for each, place in zip(pictures, places, strict=True)
    )
    library = Resources(mode="inline", components=["bokeh"], log_level="error").render_js()
    return "".join(drawn), library + script


def _sections(cube: Cube, scenario: Scenario, counts: list[int], chosen: Pairs) -> dict[str, str]:
    """By heading, in their order. The pictures are still to come."""
    found = notes(scenario)
    sections = {"Notes": markup.items(found) if found else ""}
    of_book = dict(book.sections(cube, chosen)) if scenario.has_book else {}
    sections |= {"Totals": of_book.get("Totals", ""), "Pictures": ""} | of_book
    if (
        not scenario.has_book
        and not (cells := Selection.of(cube, list(cube.variables), chosen)).free
    ):
        sections["Prices"] = markup.table(
            [["variable", "value"], *zip(*table_rows(cells.read(), []), strict=True)]
        )
    if market := list(_market(scenario)):
        sections["The market, as understood"] = markup.verbatim(market)
    about = [*facts.cube_facts(cube, scenario, counts), *facts.case_facts(scenario)]
    about += [("overrides", facts.overrides(scenario))] * bool(scenario.overrides)
    text = markup.folded("The scenario", markup.verbatim(scenario.text.splitlines()))
    return sections | {"What was run": markup.definitions(about) + text}


def report(
    cube: Cube, chosen: Pairs, draw: Callable[[int], Sequence[Picture]]
) -> tuple[bytes, list[int]]:
    """The file, and the cube's cells by status. `draw` is told the longest side of a heat map."""
    scenario, counts = recorded(cube), cube.census().counts
    pictures = draw(_SIDES[0])
    sections = _sections(cube, scenario, counts, chosen)
    title = scenario.title or cube.name.replace("\\", "/").rstrip("/").rpartition("/")[2]
    top = markup.tag("h1", title, most=300) + header.counts(counts, cube.journal.reason_counts())
    if counts[Status.OK] < scenario.size:
        top += markup.remark(f"{LEGEND} A total takes the worst status of its cells.")
    for side in _SIDES:
        sections["Pictures"], scripts = _pictures(pictures if side == _SIDES[0] else draw(side))
        body = "".join(markup.tag("h2", name) + html for name, html in sections.items() if html)
        page = (
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
            f"{markup.tag('title', title, most=300)}<style>{header.STYLE}{_STYLE}</style></head>"
            f"<body>{top}{body}{scripts}</body></html>"
        ).encode(errors="backslashreplace")
        if len(page) < MOST_BYTES:
            return page, counts
    raise BadInputError(f"{cube.name}: the report would pass 10 MB; name fewer --var")
