"""Where a run finds its workers. This is apart from `cluster`, which imports Dask."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Scheduler:
    """With nothing set: a local cluster of one worker a core."""

    address: str | None = None
    file: str | None = None
    client: "Client | None" = None
    #: For a local cluster.
    workers: int | None = None

    @property
    def is_local(self) -> bool:
        return self.address is None and self.file is None and self.client is None
