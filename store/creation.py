"""Lay out an empty cube, so that a kill at any moment leaves something the next run can use.

A new folder is built beside its place and renamed. Anywhere else the root's metadata first
becomes a marker that lists what may be removed, and becomes a cube's again only at the very end.
"""

import contextlib
import glob
import hashlib
import os
import re
import shutil
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from store.chunks import Chunking
from store.journal import GROUP, BusyError, Journal, is_alive
from store.places.faults import worded
from store.places.folder import PARTIAL, when_free
from store.places.location import METADATA, Location
from store.schema import (
    DATES,
    DOUBT,
    FORMAT,
    FORMAT_VERSION,
    MARKETS,
    STATUS,
    Axis,
    Contents,
    Coordinate,
    attributes_of,
)
from store.writer import codecs, stored_as

#: In the marker's attributes: the arrays that may have been left half made or half removed.
UNFINISHED = "unfinished_members"


def _write_whole(group: zarr.Group, coordinate: Coordinate) -> None:
    values, attributes = coordinate.values, attributes_of(coordinate)
    if coordinate.units == DATES:
        values = values.astype("datetime64[D]").astype(np.int64)
        attributes["calendar"] = "proleptic_gregorian"
    is_text = values.dtype == object
    group.create_array(
        coordinate.name,
        shape=values.shape,
        chunks=values.shape,
        dtype=str if is_text else values.dtype,
        fill_value="" if is_text else np.nan if values.dtype == float else -1,
        dimension_names=coordinate.dimensions,
        attributes=attributes,
    )[...] = values


def _documents(contents: Contents, chunking: Chunking) -> dict[str, bytes]:
    """Every key of a cube whose cells are all pending."""
    memory: dict[str, Any] = {}
    store, axes, coordinates = MemoryStore(memory), contents.axes, contents.coordinates
    # It tells apart cubes whose attributes agree, and is the same for every run of a scenario.
    digest = hashlib.sha256(repr((axes, chunking)).encode())
    for coordinate in coordinates:
        values = coordinate.values
        digest.update(
            repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
        )
    stamp = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "layout_id": digest.hexdigest()[:16],
    }
    root = zarr.create_group(store, zarr_format=3, attributes={**stamp, **contents.attributes})
    for each in (*map(Axis.as_coordinate, axes), *coordinates):
        _write_whole(root, each)
    if contents.markets:
        markets = root.create_group(MARKETS)
        for each in contents.markets:
            _write_whole(markets, each)
    along = {"coordinates": " ".join(each.name for each in coordinates)} if coordinates else {}
    for variable in (*contents.variables, STATUS, DOUBT):
        dtype, fill = stored_as(variable.name)
        root.create_array(
            variable.name,
            shape=chunking.shape,
            chunks=chunking.chunk,
            dtype=dtype,
            fill_value=fill,
            compressors=codecs(np.dtype(dtype).itemsize),
            dimension_names=[axis.name for axis in axes],
            attributes=attributes_of(variable) | along,
        )
    root.create_group(GROUP)
    with warnings.catch_warnings():  # it is not yet in the specification, but xarray expects it
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {key: value.to_bytes() for key, value in memory.items()}


def _members(root: dict[str, Any]) -> set[str]:
    """The arrays of the cube, finished or not, that is there now. Other files are not ours."""
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    names = {*listed, *root.get("attributes", {}).get(UNFINISHED, [])}
    return {name for name in names if re.fullmatch(r"[^/\\:.][^/\\:]*", name)}


def _fill(journal: Journal, documents: dict[str, bytes], run_id: str) -> None:
    location = journal.guarded
    old_root = location.read_node()
    members = _members(old_root or {}) | {key.split("/")[0] for key in documents if "/" in key}
    members -= {GROUP}
    marker = {"format": FORMAT, UNFINISHED: sorted(members)}
    nothing = {"kind": "inline", "must_understand": False, "metadata": {}}
    replacing = old_root is not None
    if replacing and not location.is_local:
        Journal(location).require_deletes()
    location.write_group("", marker, consolidated_metadata=nothing)
    journal.claim(run_id)
    if replacing:
        Journal(location).forget_reasons()
        location.remove(STATUS.name)
        location.together(
            partial(location.remove, name) for name in sorted(members - {STATUS.name})
        )
    below_root = (key for key in documents if key != METADATA)
    location.together(partial(location.write, key, documents[key]) for key in below_root)
    location.write(METADATA, documents[METADATA])


def create(journal: Journal, contents: Contents, chunking: Chunking, run_id: str) -> None:
    """Make a cube, owned by `run_id`, where there is nothing or in place of another cube."""
    documents = _documents(contents, chunking)
    location = journal.location
    path = Path(location.address)
    if not location.is_local or path.exists():
        journal.require_idle()  # another run may have made it a moment ago
        _fill(journal, documents, run_id)
        return
    for stale in path.parent.glob(f".{glob.escape(path.name)}.*-*{PARTIAL}"):
        pid = stale.name.removesuffix(PARTIAL).rpartition(".")[2].partition("-")[0]
        if pid.isdecimal() and not is_alive(int(pid)):
            shutil.rmtree(stale, ignore_errors=True)
    staging = path.with_name(f".{path.name}.{os.getpid()}-{run_id}{PARTIAL}")
    try:
        _fill(Journal(Location(str(staging), location.name, location.patience)), documents, run_id)
        when_free(lambda: staging.rename(path))
    except OSError as error:
        if path.exists():
            raise BusyError(f"{location.name}: another run has just created it") from None
        raise worded(error, f"create {location.name}") from None
    finally:
        with contextlib.suppress(OSError):
            shutil.rmtree(staging)
