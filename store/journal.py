"""The private `run` subgroup: who may write, their heartbeat, and why cells are not ok.

A run owns a cube by writing its id there. The claim lasts only while its heartbeat advances, so
a killed run leaves no lock. Writers check the id before each chunk, so a run that has lost its
claim, or a worker that sees another disk, writes nothing. On a file system their files also pass
through a folder of the run's own, which the next owner removes: that stops even a writer that was
frozen just after its check. A request that has waited for the store checks the id again.
"""

import base64
import contextlib
import os
import socket
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import partial

import numpy as np
from numpy.typing import NDArray

from store.chunks import Index
from store.places.faults import DamagedError
from store.places.location import METADATA, Location
from store.schema import Status, StoreError

GROUP = "run"
_OWNER, _HEARTBEAT, REASONS = f"{GROUP}/owner", f"{GROUP}/heartbeat", f"{GROUP}/reasons"
_OUTBOXES, _PROBE = f"{GROUP}/outbox", f"{GROUP}/probe"
BEAT_SECONDS = 1.0
#: A run whose heartbeat stands still for this long is taken to be dead.
SILENCE_SECONDS = 6.0
_LONGEST_REASON = 500


class BusyError(StoreError):
    """Another run is writing to the cube."""


@dataclass(frozen=True)
class Heartbeat:
    run_id: str
    #: "running", "finished" or "stopped".
    state: str = "running"
    #: Cells by status, or empty while they are being counted.
    counts: list[int] = field(default_factory=list)
    cells_per_second: float | None = None
    seconds_left: float | None = None
    #: None until the cluster is up.
    workers: int | None = None
    #: Whether the cluster has had no worker for so long that its user should look into it.
    is_starved: bool = False
    #: Why the client or a worker is waiting for the store.
    outage: str | None = None
    dashboard: str | None = None
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    time: float = 0.0

    @property
    def is_known_dead(self) -> bool:
        return self.host == socket.gethostname() and not is_alive(self.pid)


def is_alive(pid: int) -> bool:
    """Return whether a process of this machine is running. One that we may not inspect is."""
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


@dataclass(frozen=True)
class Reason:
    status: Status
    text: str
    #: The cells of a chunk that it applies to.
    where: NDArray[np.bool_]


@dataclass(frozen=True)
class Journal:
    location: Location
    #: The heartbeats that this journal has already watched stand still.
    _silent: list[Heartbeat] = field(default_factory=list, compare=False)
    #: Who may be the owner: the one that this journal first found idle, and then its own run.
    _expected: set[str | None] = field(default_factory=set, compare=False)

    @property
    def guarded(self) -> Location:
        """The cube's place, where no request is repeated once another run has stepped in."""
        return self.location.guarded(lambda place: self._expect(Journal(place).owner()))

    def _expect(self, owner: str | None) -> None:
        if not self._expected:
            self._expected.add(owner)
        if owner not in self._expected:
            raise BusyError(f"{self.location.name}: another run has just changed it. Try again.")

    def owner(self) -> str | None:
        return self.location.read_attributes(_OWNER).get("run_id")

    def heartbeat(self) -> Heartbeat | None:
        stored = self.location.read_attributes(_HEARTBEAT)
        known = {f.name: stored[f.name] for f in fields(Heartbeat) if f.name in stored}
        return Heartbeat(**known) if "run_id" in known else None

    def beat(self, heartbeat: Heartbeat) -> None:
        self.location.write_group(_HEARTBEAT, asdict(heartbeat) | {"time": time.time()})

    def require_idle(self) -> None:
        """Raise if a run is going, or if one has claimed the cube since the last call."""
        self._watch(self.heartbeat())
        self.require_same_owner()

    def require_same_owner(self) -> None:
        """Raise if another run has claimed the cube since this journal first looked."""
        self._expect(self.owner())

    def _watch(self, first: Heartbeat | None) -> None:
        """Wait until the run with this heartbeat is seen to be over, or raise if it is alive.

        Clocks differ between machines, so only a heartbeat that is seen to move counts as alive.
        """
        silence = 0.0
        while first and first.state == "running" and not first.is_known_dead:
            if first in self._silent:
                return
            asked = time.monotonic()
            time.sleep(0.1)
            latest = self.heartbeat()
            if latest is None or latest.state != "running":
                return
            if latest != first:
                raise BusyError(
                    f"{self.location.name}: another run is writing to it (process {latest.pid} "
                    f"on {latest.host}). Wait for it, stop it, or choose another --out."
                )
            # While the store was out, nobody could beat.
            silence += min(time.monotonic() - asked, BEAT_SECONDS)
            if silence > SILENCE_SECONDS:
                self._silent.append(first)

    def claim(self, run_id: str) -> None:
        """Record this run as the cube's owner, start its heartbeat, and give it the only outbox."""
        self._expected.add(run_id)
        location = self.guarded
        guarded_journal = Journal(self.guarded)
        groups = {GROUP: {}, REASONS: {}, _OWNER: {"run_id": run_id}}
        location.together(partial(location.write_group, *group) for group in groups.items())
        self._expected.intersection_update({run_id})
        guarded_journal.beat(Heartbeat(run_id))
        guarded_journal.close_outboxes()
        location.make_folder(outbox(run_id))

    def release(self) -> None:
        """Give up the claim, and so stop every writer. Unlike a last beat, it needs no space."""
        self.location.remove(_OWNER)
        self.location.remove(_HEARTBEAT)
        self.close_outboxes()

    def close_outboxes(self) -> None:
        if not self.location.has_folders:
            return
        with contextlib.suppress(StoreError):  # a last file may land while the folder is emptied
            self.location.remove(_OUTBOXES)
        self.location.remove(_OUTBOXES)

    def require_deletes(self) -> None:
        """Raise, with nothing lost, if the store takes writes but refuses deletes."""
        self.location.write_group(_PROBE, {})
        self.location.remove(_PROBE)

    def forget_reasons(self) -> None:
        self.location.remove(REASONS)
        self.location.write_group(REASONS, {})

    def write_reasons(self, index: Index, reasons: Sequence[Reason]) -> None:
        """Store why the cells of one chunk are not ok, or remove the record if all of them are.

        Each cell gets the number of its reason, from 1, and those numbers are kept compressed.
        """
        node = _reasons_node(index)
        if not reasons:
            if self.location.read(f"{node}/{METADATA}") is not None:
                self.location.remove(node)
            return
        codes = np.zeros(reasons[0].where.shape, "<u4")
        for code, reason in enumerate(reasons, 1):
            codes[reason.where] = code
        listed = [[int(r.status), r.text[:_LONGEST_REASON], int(r.where.sum())] for r in reasons]
        cells = base64.b64encode(zlib.compress(codes.tobytes(), 1)).decode()
        self.location.write_group(node, {"reasons": listed, "cells": cells})

    def reasons(self, index: Index, shape: tuple[int, ...]) -> list[Reason]:
        """Return the stored reasons of one chunk, each with a mask of the cells that it covers."""
        stored = self.location.read_attributes(_reasons_node(index))
        if not stored:
            return []
        with self._decoding():
            raw = zlib.decompress(base64.b64decode(stored["cells"]))
            codes = np.frombuffer(raw, "<u4").reshape(shape)
            listed = enumerate(stored["reasons"], 1)
            return [Reason(Status(kind), text, codes == code) for code, (kind, text, _) in listed]

    @contextlib.contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError, zlib.error):
            raise DamagedError(
                f"{self.location.name}: its record of why cells are not ok is damaged. Remove "
                f"{REASONS} from it; the cells' values and status do not depend on that."
            ) from None

    def reason_counts(self) -> dict[tuple[Status, str], int]:
        """Return the count of cells for each reason: failures first, and then the commonest."""
        counts: Counter[tuple[Status, str]] = Counter()
        location, ending = self.location, f"/{METADATA}"
        nodes = [key.removesuffix(ending) for key in location.keys(REASONS) if key.endswith(ending)]
        for stored in location.together(partial(location.read_attributes, node) for node in nodes):
            with self._decoding():
                for status, text, count in stored.get("reasons", []):
                    counts[Status(status), text] += count
        return dict(sorted(counts.items(), key=lambda r: (r[0][0] != Status.FAILED, -r[1])))


def outbox(run_id: str) -> str:
    return f"{_OUTBOXES}/{run_id}"


def _reasons_node(index: Index) -> str:
    return "-".join([f"{REASONS}/chunk", *map(str, index)])
