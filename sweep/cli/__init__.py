"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import gc
import os
import sys
from functools import partial
from typing import Annotated

import typer

from store.places.folder import IS_WINDOWS
from store.schema import StoreError
from sweep.cli import (
    cubes,
    differences,
    markets,
    options,
    report,
    running,
    scenarios,
    slices,
    views,
    watching,
)
from sweep.cli.output import say
from sweep.errors import BadInputError, PricingError, RequirementError, RunError
from sweep.version import __version__

app = typer.Typer(
    help="Sweep the quanto CDS basis over recovery, FX, rates and hazard.\n\n"
    "A scenario is a TOML file that says what to vary. `run` prices every combination, which is "
    "called a cell, and stores all cells in a zarr folder, which is called a cube.",
    epilog="Start with: sweep new YOUR-FILES --out desk.toml, or sweep examples DIR",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_command = partial(app.command, cls=options.Command)
_command()(scenarios.new)
_command()(running.run)
_command()(scenarios.plan)
_command(epilog=scenarios.parameter_help())(scenarios.price)
_command()(markets.market)
_command()(markets.calibrate)
_command()(cubes.info)
_command("slice")(slices.slice_)
_command()(differences.diff)
_command()(views.plot)
_command()(report.report)
_command()(views.risk)
_command()(views.rank)
_command()(watching.watch)
_command()(cubes.verify)
_command()(scenarios.examples)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"quanto-sweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 1 if a cell failed or the run was cut short, and 2 for bad input.

    With 3, the run is done but the day that it requires is not in good order.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows gives a file or a pipe a code page, which lacks most of the world's names.
            has_code_page = IS_WINDOWS and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(
                encoding="utf-8" if has_code_page else None, errors="backslashreplace"
            )
    # Our matrices are small: more BLAS threads only take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Start-up makes a million objects that live to the end. Searching them for garbage, again and
    # again and once more on exit, would take a third of a short command's time.
    gc.set_threshold(100_000)
    try:
        app(prog_name="sweep")
    except BadInputError as error:
        for problem in error.problems:
            say(f"error: {problem}")
        sys.exit(2)
    except RequirementError as error:
        for cause in error.causes:
            say(f"not met: {cause}")
        sys.exit(3)
    except StoreError as error:
        say(f"error: {error}")
        sys.exit(error.exit_status)
    except (RunError, PricingError, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
    finally:
        gc.freeze()
