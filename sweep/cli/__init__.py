"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import gc
import os
import sys
from typing import Annotated

import typer

from store.folder import IS_WINDOWS
from store.schema import StoreError
from sweep.cli import cubes, markets, running, scenarios, slices, views
from sweep.cli.output import say
from sweep.errors import BadInputError, PricingError, RunError
from sweep.version import __version__

app = typer.Typer(
    help="Sweep the quanto CDS basis over recovery, FX, rates and hazard.",
    epilog="Start with: sweep examples DIR, then sweep run DIR/desk.toml",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command()(scenarios.plan)
app.command(epilog=scenarios.parameter_help())(scenarios.price)
app.command()(markets.market)
app.command()(markets.calibrate)
app.command()(cubes.info)
app.command("slice")(slices.slice_)
app.command()(views.plot)
app.command()(views.report)
app.command()(views.rank)
app.command()(views.watch)
app.command()(cubes.verify)
app.command()(scenarios.examples)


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
    """Exit with 0 when done, 1 if a cell failed or the run was cut short, 2 for bad input."""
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
    except StoreError as error:
        say(f"error: {error}")
        sys.exit(error.exit_status)
    except (RunError, PricingError, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
    finally:
        gc.freeze()
