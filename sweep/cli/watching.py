"""`sweep watch`, by itself or beside a run."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import options
from sweep.cli.options import pairs
from sweep.cli.output import say, show
from sweep.cli.views import Variable, usual

if TYPE_CHECKING:
    from store.cube import Cube

_SECONDS_TO_STOP = 10


def watch(
    path: options.CubePath,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port, on this machine only. Default: 5006, or any free one.",
        ),
    ] = None,
    name: Variable = None,
    summed: options.Sum = None,
    by: options.By = None,
    minus: options.Minus = None,
    beside_run: Annotated[bool, typer.Option("--beside-run", hidden=True)] = False,
) -> None:
    """Follow a run, and explore its results, in a browser.

    It may be started before the run, during it or after it.
    """
    from store.cube import NoCubeError
    from store.places.location import Location
    from sweep.analysis.selection import Selection
    from sweep.page.server import WAITING, serve

    def view(cube: "Cube") -> Selection:
        first = name or usual(cube, ["par_spread"], None, bool(summed or by))[0]
        return Selection.of(
            cube, [first], minus=pairs("--minus", minus), summed=summed or (), by=by
        )

    def announce(url: str) -> None:
        show([url])
        if not beside_run:
            say("Open that address in a browser. Ctrl-C stops the page, not the run.")

    if not beside_run:  # a run says all this itself
        try:
            view(options.cube_at(path))
        except NoCubeError:
            say(f"note: {path}: {WAITING}")
    serve(Location.of(path), view, port, announce, until_input_ends=beside_run)


@contextlib.contextmanager
def page_beside_run(cube: str) -> Iterator[None]:
    """Serve the live page of a cube for as long as the block lasts, and say its address.

    It has a process of its own, so that drawing never holds the run up. That ends when its standard
    input closes, which also happens if the run is killed.
    """
    words = [sys.executable, "-P", "-m", "sweep", "watch", "--beside-run", "--", cube]
    server = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    assert server.stdout is not None
    try:
        if url := server.stdout.readline().strip():
            say(f"Watch it at {url}")
        else:
            say("note: the live page did not start, and the run goes on without it")
        yield
    finally:
        try:
            server.communicate(timeout=_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            server.kill()
            server.communicate()
