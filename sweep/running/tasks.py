"""What a worker runs."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from engine import NUMERICS_VERSION
from engine.model.cells import Cells
from engine.model.prices import Prices
from engine.model.recipe import Table
from store.chunks import Index
from store.journal import Reason
from store.schema import VALUES, Status
from store.writer import Writer
from sweep.version import __version__

#: Begins the message of an error that is already worded for the user.
MISFIT = "quanto-sweep: "


def guarded() -> Callable[..., Any]:
    """The function of every task. It calls a pickled job, but only under this very release.

    Being a closure, it travels by value. So a worker that joins late with another release, or
    with none, can still say so, and the scheduler needs no copy of the package.
    """
    wanted, prefix = f"{__version__} (numerics {NUMERICS_VERSION})", MISFIT

    def call(job: bytes, *inputs: Any) -> Any:
        from importlib import import_module

        try:  # every release has these two names
            numerics = import_module("engine").NUMERICS_VERSION
            found = f"has release {import_module('sweep').__version__} (numerics {numerics})"
        except (ImportError, AttributeError) as error:
            found = f"cannot import it ({error})"
        if found != f"has release {wanted}":
            raise RuntimeError(f"{prefix}needs quanto-sweep {wanted}, and {found}")
        return pickle.loads(job)(*inputs)

    return call


@dataclass(frozen=True)
class ChunkJob:
    """Reduce the tables of a chunk's leaves to prices, and write them."""

    reduce: Callable[[Cells, Sequence[Table]], Prices]
    cells: Cells
    writer: Writer
    index: Index

    def __call__(self, *tables: Table) -> list[int]:
        try:
            prices = self.reduce(self.cells, tables)
        except Exception as error:
            reason = f"the reduction raised {type(error).__name__}: {error}"
            prices = Prices.failed(self.cells, VALUES, reason)
        reasons = [Reason(Status[f.kind.upper()], f.reason, f.where) for f in prices.faults]
        return self.writer.write(self.index, prices.values, reasons)
