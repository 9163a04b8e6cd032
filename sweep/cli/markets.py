"""The commands that work on a scenario's quotes."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import options
from sweep.cli.output import command, require_vacant, say, show, show_json, warn, write_file

if TYPE_CHECKING:
    from sweep.scenario.resolved import Scenario


def _say_what_is_held(scenario: "Scenario", held: Mapping[str, float]) -> None:
    if held:
        values = ", ".join(f"{name} = {value:g}" for name, value in held.items())
        say(f"note: swept parameters are held at their defaults, {values}; --set chooses others")
    if scenario.cases:
        say("note: no case is applied; --set case=NAME applies one")


def market(
    file: options.File,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
    out: options.Picture = None,
) -> None:
    """Show how the quotes, curves and trades were read."""
    options.require_picture(out)
    scenario = options.scenario_of(file, overrides)
    markets = scenario.markets and scenario.valued_markets
    if markets and markets.size > 1:
        return _show_many(scenario, as_json, out)
    _show_one(scenario, 1, as_json, out)
    for foreign, code in enumerate(markets.codes[2:] if markets else (), 2):
        _show_one(scenario, foreign, as_json, out and out.with_stem(f"{out.stem}_{code}"))


def _show_one(scenario: "Scenario", foreign: int, as_json: bool, out: Path | None) -> None:
    """Print one market with its quotes repriced, as text or JSON, and draw it if asked."""
    from sweep.calibration.account import account
    from sweep.loading.checking.notes import notes
    from sweep.views.markets import one as views

    result = account(scenario, foreign)
    _say_what_is_held(scenario, result.facts["held"])
    if as_json:
        show_json(result.facts | {"notes": [*notes(scenario), *result.warnings]})
    else:
        show(views.text(result))
    warn(result.warnings)
    if out:
        views.draw(result, scenario.title, out)
        say(f"Wrote {out}.")


def _show_many(scenario: "Scenario", as_json: bool, out: Path | None) -> None:
    """Print a summary of many markets, as text or JSON, and draw them if asked."""
    from sweep.calibration.overview import overview
    from sweep.loading.checking.notes import notes
    from sweep.views.markets import many as views

    markets = scenario.valued_markets
    facts = overview(scenario)
    if as_json:
        show_json(facts | {"notes": notes(scenario)})
    else:
        show(views.text(markets, facts))
    choices = [f"name={markets.names[0]}"] if len(markets.names) > 1 else []
    if len(markets.days) > 1:
        choices.append(f"date={markets.days[-1]}")
    arguments = [word for choice in choices for word in ("--set", choice)]
    say(f"To see one in full, add {shlex.join(arguments)}")
    if out:
        views.draw(markets, scenario.title, out)
        say(f"Wrote {out}.")


def calibrate(
    file: options.File,
    overrides: options.Overrides = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Up to three parameters to fit, as in gamma_z,rho_z_y. Default: gamma_z.",
        ),
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a copy of the scenario with the fitted values."),
    ] = None,
    overwrite: options.OverwriteFile = False,
) -> None:
    """Fit gamma_z, or other parameters, to the foreign quotes."""
    scenario = options.scenario_of(file, overrides)
    require_vacant(out, overwrite)
    from sweep.calibration import parameters
    from sweep.views.columns import aligned
    from sweep.writing.rewriting import rewritten

    result = parameters.calibrate(scenario, ",".join(fit or ["gamma_z"]).split(","))
    _say_what_is_held(scenario, result.held)
    if as_json:
        show_json(result.parameters | {k: v for k, v in vars(result).items() if k != "parameters"})
    else:
        rows = [["tenor", "domestic", "model", "foreign", "model", "residual"]]
        for tenor in result.tenors:
            label, *figures = tenor.values()
            rows.append([label, *("-" if x is None else f"{x:z.3f}" for x in figures)])
        show(f"{name} = {value:z.6f}" for name, value in result.parameters.items())
        kind = (
            "Spreads"
            if scenario.markets and scenario.markets.kinds[0] == "par"
            else "Quoted spreads"
        )
        show(["", f"{kind} in bp:", *aligned(rows, left=1)])
    warn(result.warnings)
    if out is not None:
        # Rounded towards 0, which keeps correlations valid.
        fixed = {name: int(value * 1e8) / 1e8 for name, value in result.parameters.items()}
        write_file(out, rewritten(scenario, fixed, out).encode())
        say(f"Wrote {out}. Next: {command('run', str(out))}")
