"""The commands that read a scenario file and need no cube."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from engine.model.parameters import described
from sweep.cli import options
from sweep.cli.output import (
    command,
    line_width,
    require_vacant,
    say,
    show,
    show_facts,
    show_json,
    warn,
    write_file,
    writing_to,
)
from sweep.errors import BadInputError
from sweep.messages.words import counted, duration
from sweep.views.facts import axis_facts, further_facts

if TYPE_CHECKING:
    from store.places.location import Location
    from sweep.running.plan import Plan
    from sweep.scenario.resolved import Scenario

#: A sweep that takes longer is told what interpolation would save.
_LONG_SECONDS = 60


def parameter_help() -> str:
    return "\b\nParameters and their defaults:\n" + "\n".join(described())


def _time(plan: "Plan", workers: int) -> str:
    from sweep.running.pace import slowness

    return duration(plan.seconds(workers) * slowness())


def _interpolation(plan: "Plan", workers: int) -> list[tuple[str, str]]:
    """Return the plan's line on what interpolation saves, or none if it is not asked for."""
    if not plan.scenario.method.interpolate:
        return []
    if not plan.scenario.is_interpolated:
        return [("interpolation", "none, since it would not halve the work; every cell is solved")]
    full_plan = type(plan)(plan.scenario.with_interpolation(False))
    saved = f"in place of {full_plan.solves()[0]:,} solves and about {_time(full_plan, workers)}"
    return [("interpolation", f"{saved}; more near invalid cells and kinks")]


def _reuse(plan: "Plan", location: "Location | None") -> list[tuple[str, str]]:
    """Return the plan's lines on which cells of the cube at `location` can be reused."""
    if location is None:
        return []
    from store import former
    from store.cube import Cube
    from sweep.running.earlier.existing import dropped
    from sweep.running.earlier.reuse import NoReuse, reusable

    old = former.find(location) or Cube(location)
    reuse = reusable(plan.scenario, old, plan.chunking)
    if isinstance(reuse, NoReuse):
        return [("reused cells", f"none from {location.name}: {reuse.why}")]
    count = reuse.count(plan.chunking)
    facts = [("reused cells", f"{count:,}, which leaves {plan.scenario.size - count:,} to solve")]
    if lost := dropped(plan.scenario, old):
        facts.append(("not in this scenario", lost))
    return facts


def _method_in_words(scenario: "Scenario") -> str:
    method = scenario.method
    shared = {
        "solver": method.solver,
        "legs": f"{method.legs} legs",
        "tolerance": f"tolerance {method.tolerance:g}",
    }
    words = [text for key, text in shared.items() if key not in scenario.method_keys]
    return ", ".join([*words, *(f"{key} by cell" for key in scenario.method_keys)])


def plan(
    file: options.File,
    overrides: options.Overrides = None,
    workers: options.Workers = None,
    reuse: options.Reuse = None,
) -> None:
    """Show how large a run is, and how long it would take.

    It writes nothing.
    """
    scenario = options.scenario_of(file, overrides)
    from rich.filesize import decimal

    from sweep.running.plan import Plan
    from sweep.scenario.validity import invalid_ranges

    plan, method = Plan(scenario), scenario.method
    plan.require_fit()
    workers = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    solves, exact = plan.solves()
    bound = "" if exact else "about " if scenario.is_interpolated or scenario.search else "at most "
    chunk = " x ".join(map(str, plan.chunking.chunk)) or "1"
    show_facts(
        [
            *[("title", scenario.title)] * bool(scenario.title),
            *axis_facts(scenario.axes),
            *further_facts(scenario),
            ("method", _method_in_words(scenario)),
            ("cells", f"{scenario.size:,}"),
            (
                "invalid cells",
                f"{plan.invalid:,}{' by their correlations' * bool(scenario.markets)}",
            ),
            ("distinct solves", f"{bound}{solves:,}"),
            *_interpolation(plan, workers),
            *_reuse(plan, options.reused(reuse)),
            ("chunks", f"{len(plan.chunking):,} of {chunk} cells"),
            ("size on disk", f"{decimal(plan.most_bytes)} before compression"),
            (
                "expected time",
                f"about {_time(plan, workers)} on {counted(workers, 'worker')}"
                + ", with none reused" * bool(reuse),
            ),
        ]
    )
    if (
        scenario.is_plain
        and not method.interpolate
        and method.solver == "reduced"
        and plan.seconds(workers) > _LONG_SECONDS
    ):
        faster = Plan(scenario.with_interpolation(True))
        if faster.scenario.is_interpolated:
            time = _time(faster, workers)
            say(f"note: with [method] interpolate = true, this would take about {time}")
    if plan.invalid:
        where = invalid_ranges(scenario.cells)
        say(f"note: cells are invalid{f' with {where}' * bool(where)}; `sweep rank` refuses them")


def price(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="The scenario. Default: the paper's parameters."),
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Print one price, or the value of each trade of a book."""
    scenario = options.scenario_of(file, overrides)
    from sweep.scenario.pricing import price_point, require_values
    from sweep.views import prices as views

    prices = price_point(scenario)
    if as_json:
        show_json(views.as_json(scenario, prices))
    else:
        show(views.text(scenario, prices, line_width()))
    warn(f"this price is imprecise: {f.reason}" for f in prices.faults if f.kind == "imprecise")
    require_values(scenario, prices)


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
) -> None:
    """Copy the example scenarios and their data to a folder."""
    package = Path(__file__).parents[1]
    # In a wheel they are data of the package; in a checkout they lie beside it.
    source = next(p for p in (package / "scenarios", package.parent / "scenarios") if p.is_dir())
    for path in sorted(p for p in source.rglob("*") if p.suffix in (".toml", ".csv", ".ipynb")):
        target = folder / path.relative_to(source)
        if not os.path.lexists(target):
            write_file(target, path.read_bytes())
        elif not target.is_file() or target.read_bytes() != path.read_bytes():
            say(f"note: {target} differs from the shipped file, and was kept")
            continue
        show([str(target)])
    say(f"Next: {command('run', str(folder / 'desk.toml'))}")


def _files_of(kind: str) -> Any:
    return typer.Option(metavar="FILE", help=f"A file of {kind}, or FILE:SHEET. May repeat.")


def new(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario file to write.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILES",
            help="Your files of quotes, rates, exchange rates and trades, in any order.",
        ),
    ] = None,
    quotes: Annotated[list[Path] | None, _files_of("CDS quotes")] = None,
    rates: Annotated[list[Path] | None, _files_of("interest rates")] = None,
    fx: Annotated[list[Path] | None, _files_of("spot exchange rates")] = None,
    forward_rates: Annotated[list[Path] | None, _files_of("FX forward rates or points")] = None,
    trades: Annotated[list[Path] | None, _files_of("CDS trades")] = None,
    forwards: Annotated[list[Path] | None, _files_of("the book's FX forwards and cash")] = None,
    domestic: Annotated[
        str | None, typer.Option(metavar="CODE", help="The currency in which values are counted.")
    ] = None,
    foreign: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE", help="The currency that may fall at a default. A book may have several."
        ),
    ] = None,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Write a first scenario from your own market and trade files."""
    if out.suffix.lower() != ".toml":
        raise BadInputError(f"--out {out}: end its name in .toml")
    require_vacant(out, overwrite)
    codes = [code.strip().upper() for text in foreign or () for code in text.split(",")]
    domestic = domestic and domestic.strip().upper()
    for code in (domestic or "USD", *codes):
        if not re.fullmatch("[A-Z]{3}", code):
            what = f"{code} is no currency code; write one such as USD"
            raise BadInputError(f"--domestic, --foreign: {what}")
    from sweep.writing.kinds import OPTIONS
    from sweep.writing.new import scenario_for

    named = zip(OPTIONS, (quotes, rates, fx, forward_rates, trades, forwards), strict=True)
    by_kind = {kind: paths for kind, paths in named if paths}
    if not (files or by_kind):
        raise BadInputError("no file is named; name those of your quotes, rates and trades")
    with writing_to(out):
        out.parent.mkdir(parents=True, exist_ok=True)  # its paths are relative to that
    written = scenario_for(files or [], out, domestic, codes, by_kind)
    write_file(out, written.text.encode())
    for note in written.notes:
        say(f"note: {note}")
    show([str(out)])
    for problem in written.to_fill_in:
        say(f"to fill in: {problem}")
    check = command("market", str(out))
    if written.to_fill_in:
        say(f"It does not run yet, and says the same at its top. Edit it, and check it: {check}")
    else:
        say(f"Check how the files are read: {check}")
        say(f"Then: {command('run', str(out))}")
