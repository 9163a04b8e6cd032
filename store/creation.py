"""Lay out an empty cube, so that a kill at any moment leaves something the next run can use.

A new folder is built beside its place and renamed. Anywhere else the root's metadata first
becomes a marker that lists what may be removed, and becomes a cube's again only at the very end.
"""

import contextlib
import glob
import hashlib
import json
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from store.arrays import Layout, data_type_of
from store.chunks import Chunking, chunk_key
from store.journal import GROUP, BusyError, Journal, is_alive
from store.places.faults import worded
from store.places.folder import PARTIAL, when_free
from store.places.location import METADATA, Location
from store.root import SECOND_COPY, UNFINISHED, Root, ignores_case, names_alike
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
    StoreError,
    attributes_of,
)


def _group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _consolidated(nodes: Mapping[str, Any]) -> dict[str, Any]:
    """It is not yet in the specification, but xarray expects it."""
    return {"kind": "inline", "must_understand": False, "metadata": nodes}


def _array(layout: Layout, dimensions: Sequence[str], attributes: Any) -> dict[str, Any]:
    names = {"dimension_names": list(dimensions)} if dimensions else {}
    return layout.metadata() | names | {"attributes": attributes}


def _whole(coordinate: Coordinate) -> tuple[dict[str, Any], bytes]:
    """Its metadata, and its one chunk."""
    values, attributes = coordinate.values, attributes_of(coordinate)
    if coordinate.units == DATES:
        values = values.astype("datetime64[D]").astype(np.int64)
        attributes["calendar"] = "proleptic_gregorian"
    layout = Layout.of_coordinate(values.shape, data_type_of(values))
    return _array(layout, coordinate.dimensions, attributes), layout.encode(values)


def _layout_id(contents: Contents, chunking: Chunking) -> str:
    """Return a digest of the axes, the chunking and the coordinates.

    It tells apart cubes whose attributes agree, and is the same for every run of a scenario.
    """
    digest = hashlib.sha256(repr((contents.axes, chunking)).encode())
    for coordinate in contents.coordinates:
        values = coordinate.values
        digest.update(
            repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
        )
    return digest.hexdigest()[:16]


def _documents(contents: Contents, chunking: Chunking) -> dict[str, bytes]:
    """Return the bytes of every key of a new cube, whose cells are all pending."""
    axes, coordinates = contents.axes, contents.coordinates
    written_whole = {
        coordinate.name: coordinate for coordinate in (*map(Axis.as_coordinate, axes), *coordinates)
    }
    written_whole |= {f"{MARKETS}/{coordinate.name}": coordinate for coordinate in contents.markets}
    nodes = dict[str, dict[str, Any]]()
    documents = dict[str, bytes]()
    for path, coordinate in written_whole.items():
        nodes[path], documents[chunk_key(path, (0,) * coordinate.values.ndim)] = _whole(coordinate)
    coordinate_names = (
        {"coordinates": " ".join(coordinate.name for coordinate in coordinates)}
        if coordinates
        else {}
    )
    for variable in (*contents.variables, STATUS, DOUBT):
        layout = Layout.of_variable(variable.name, chunking)
        attributes = attributes_of(variable) | coordinate_names
        nodes[variable.name] = _array(layout, [axis.name for axis in axes], attributes)
    nodes[GROUP] = _group({})
    if contents.markets:
        nodes[MARKETS] = _group({})
    documents |= {f"{path}/{METADATA}": json.dumps(node).encode() for path, node in nodes.items()}
    # Zarr takes the members of a group from neighbours in this list.
    paths = sorted(nodes, key=lambda path: (path.count("/"), path.casefold()))
    stamp = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "layout_id": _layout_id(contents, chunking),
    }
    root = _group({**stamp, **contents.attributes})
    root["consolidated_metadata"] = _consolidated({path: nodes[path] for path in paths})
    documents[SECOND_COPY] = json.dumps(root["attributes"]).encode()
    return documents | {METADATA: json.dumps(root).encode()}


def members_of(root: Root) -> set[str]:
    """The arrays of the cube, finished or not, that is there now. Other files are not ours."""
    names = {*root.nodes, *root.attributes.get(UNFINISHED, [])}
    return {name for name in names if re.fullmatch(r"[^/\\:.][^/\\:]*", name)}


def marker(members: set[str]) -> bytes:
    """Return the root's metadata for a cube whose arrays are being removed or made."""
    root = _group({"format": FORMAT, UNFINISHED: sorted(members)})
    root["consolidated_metadata"] = _consolidated({})
    return json.dumps(root).encode()


def _require_folders_apart(location: Location, names: set[str], has_root: bool) -> None:
    """Raise, with nothing changed, if two arrays would share a folder in this store."""
    if not (alike := names_alike(sorted(names))):
        return
    if not has_root:
        location.write(METADATA, marker(set()))
    if not ignores_case(location):
        return
    if not has_root:
        location.remove(METADATA)
    raise StoreError(
        f"{location.name}: this file system ignores case, so {alike[0]} and {alike[1]} would share "
        f'a folder. In [book] labels, end the label with _, as in "{alike[0]}_".'
    )


def _fill(journal: Journal, documents: dict[str, bytes], run_id: str) -> None:
    """Write the documents of an empty cube, and remove any cube that was there.

    The root is an "unfinished" marker until all else is written, so a kill at any moment leaves
    something that the next run can use.
    """
    location = journal.guarded
    old_root = Root.read(location)
    replacing = bool(old_root.metadata)
    new_members = {key.split("/")[0] for key in documents if "/" in key}
    _require_folders_apart(location, new_members, has_root=replacing)
    members = (members_of(old_root) | new_members) - {GROUP}
    if replacing and not location.is_local:
        Journal(location).require_deletes()
    location.write(METADATA, marker(members))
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
