"""The commands that read a scenario file and need no cube."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from engine.model.parameters import PARAMETERS
from store.schema import STATUS, VALUES
from sweep.cli import options
from sweep.cli.output import axis_facts, command, say, show, show_facts, show_json
from sweep.errors import BadInputError
from sweep.messages.words import counted, duration


def parameter_help() -> str:
    lines = (
        f"{f'{p.name} = {p.default:g}':<23}{p.meaning}{f' [{p.unit}]' * (p.unit != '1')}"
        for p in PARAMETERS.values()
    )
    return "\b\nParameters and their defaults:\n" + "\n".join(lines)


def plan(
    file: options.File, overrides: options.Overrides = None, workers: options.Workers = None
) -> None:
    """Show what a run would do and cost. Writes nothing."""
    scenario = options.scenario_of(file, overrides)
    from rich.filesize import decimal

    from sweep.running.plan import Plan

    plan, method = Plan(scenario), scenario.method
    plan.require_fit()
    workers = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    solves, exact = plan.solves()
    chunk = " x ".join(map(str, plan.chunking.chunk)) or "1"
    show_facts(
        [
            *[("title", scenario.title)] * bool(scenario.title),
            *axis_facts(scenario.axes),
            ("method", f"{method.solver}, {method.legs} legs, tolerance {method.tolerance:g}"),
            ("cells", f"{scenario.size:,}"),
            (
                "invalid cells",
                f"{plan.invalid:,}{' by their correlations' * bool(scenario.market)}",
            ),
            ("distinct solves", f"{'at most ' * (not exact)}{solves:,}"),
            ("chunks", f"{len(plan.chunking):,} of {chunk} cells"),
            ("size on disk", f"{decimal(plan.most_bytes)} before compression"),
            (
                "expected time",
                f"about {duration(plan.seconds(workers))} on {counted(workers, 'worker')}",
            ),
        ]
    )


def price(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="Without it, the defaults are priced.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Price one scenario, with no cluster."""
    scenario = options.scenario_of(file, overrides)
    from sweep.api import price_cell
    from sweep.views.columns import aligned, figure

    result, reason = price_cell(scenario)
    values = asdict(result)
    if as_json:
        show_json(values)
    else:
        rows = [[v.name, figure(v, values[v.name]), v.units] for v in VALUES.values()]
        rows.append([STATUS.name, result.status.word, ""])
        lines = aligned([row[:2] for row in rows], left=1)
        show(f"{line}  {row[2]}".rstrip() for line, row in zip(lines, rows, strict=True))
    if reason:
        say(f"warning: this price is imprecise: {reason}")


def calibrate(
    file: options.File,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scenario with gamma_z fixed.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file that --out names.")
    ] = False,
) -> None:
    """Find the gamma_z that the foreign quotes imply."""
    scenario = options.scenario_of(file, overrides)
    if out is not None and os.path.lexists(out) and not overwrite:
        raise BadInputError(f"--out {out}: it exists; choose another name, or add --overwrite")
    from sweep.analysis import calibration
    from sweep.views.columns import aligned

    result = calibration.calibrate(scenario)
    if result.held:
        held = ", ".join(f"{name} = {value:g}" for name, value in result.held.items())
        say(f"note: swept parameters are held at their defaults, {held}; --set chooses others")
    if scenario.cases:
        say("note: no case is applied; --set case=NAME applies one")
    if as_json:
        show_json(asdict(result))
    else:
        rows = [["tenor", "domestic", "model", "foreign", "model", "residual"]]
        for tenor in result.tenors:
            label, *figures = tenor.values()
            rows.append([label, *("-" if x is None else f"{x:z.3f}" for x in figures)])
        show([f"gamma_z = {result.gamma_z:.6f}", "", "Spreads in bp:", *aligned(rows, left=1)])
    for warning in result.warnings:
        say(f"warning: {warning}")
    if out is not None:
        from sweep.scenario.rewriting import rewritten

        _write(out, rewritten(scenario, {"gamma_z": round(result.gamma_z, 8)}, out).encode())
        say(f"Wrote {out}. Next: {command('run', str(out))}")


def _write(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise BadInputError(f"{path}: it cannot be written: {error.strerror}") from None


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
) -> None:
    """Copy out the scenario files that ship with the package."""
    package = Path(__file__).parents[1]
    # In a wheel they are data of the package; in a checkout they lie beside it.
    source = next(p for p in (package / "scenarios", package.parent / "scenarios") if p.is_dir())
    for path in sorted(p for p in source.rglob("*") if p.suffix in (".toml", ".csv")):
        target = folder / path.relative_to(source)
        if not os.path.lexists(target):
            _write(target, path.read_bytes())
        elif not target.is_file() or target.read_bytes() != path.read_bytes():
            say(f"note: {target} differs from the shipped file, and was kept")
            continue
        show([str(target)])
    say(f"Next: {command('run', str(folder / 'sigmaR_rho.toml'))}")
