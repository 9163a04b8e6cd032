"""Write whole chunks. This runs on the workers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store.arrays import Layout
from store.chunks import Chunking, Index, chunk_key
from store.journal import Journal, Reason, outbox
from store.places.location import Location
from store.schema import STATUS, Status, StoreError


class NotOwnerError(StoreError):
    """The cube that this process sees does not belong to the run."""


def statuses(shape: tuple[int, ...], reasons: Sequence[Reason]) -> NDArray[np.uint8]:
    status = np.full(shape, Status.OK, np.uint8)
    for reason in reasons:
        status[reason.where] = reason.status
    return status


def count_statuses(status: NDArray[np.uint8]) -> list[int]:
    return [int(np.count_nonzero(status == code)) for code in Status]


@dataclass(frozen=True)
class Writer:
    location: Location
    chunking: Chunking
    run_id: str

    def require_ownership(self) -> None:
        self._require_owner_at(self.location)

    def _require_owner_at(self, location: Location) -> None:
        if Journal(location).owner() != self.run_id:
            raise NotOwnerError(f"{location.name} is not this run's cube")

    def write(
        self,
        index: Index,
        values: Mapping[str, NDArray[Any]],
        reasons: Sequence[Reason],
        pending: NDArray[np.bool_] | None = None,
    ) -> list[int]:
        """Write a chunk, its status last, and count its cells by status. A retry is harmless."""
        status = statuses(self.chunking.shape_of(index), reasons)
        if pending is not None:
            status[pending] = Status.PENDING
        location = self.location.guarded(self._require_owner_at)

        def writing(name: str, array: NDArray[Any]) -> Callable[[], None]:
            data = Layout.of_variable(name, self.chunking).encode(
                np.broadcast_to(array, status.shape)
            )
            return partial(location.write, chunk_key(name, index), data, outbox(self.run_id))

        files = [writing(name, own) for name, own in values.items()]
        write_status = writing(STATUS.name, status)
        self.require_ownership()
        location.together([*files, lambda: Journal(location).write_reasons(index, reasons)])
        self.require_ownership()
        write_status()
        return count_statuses(status)
