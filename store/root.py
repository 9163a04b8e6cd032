"""The root of a cube, which other programs write to as well.

`to_zarr(cube, mode="a")` replaces the root's attributes with those of what is appended: with none,
or with those that two cubes have in common. So a second copy of them is kept, and that one counts.
It lies inside the array `status`, where zarr never looks. It is thereby copied, removed and put
back with that array, also by a release that does not know of it.
"""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from store.journal import GROUP
from store.places.location import METADATA, Location, attributes_in
from store.schema import FORMAT, STATUS, attributes_of

#: In the marker's attributes: the arrays that may have been left half made or half removed.
UNFINISHED = "unfinished_members"
SECOND_COPY = f"{STATUS.name}/cube.json"


@dataclass(frozen=True)
class Root:
    location: Location
    #: Its zarr metadata, which is empty if there is none.
    metadata: dict[str, Any]
    attributes: dict[str, Any]

    @classmethod
    def read(cls, location: Location) -> "Root":
        """Read the root's metadata, preferring the second copy of a finished cube's attributes."""
        # If the cube is replaced between these two reads, the attributes must be the stale part,
        # since they are what shows that it was replaced.
        second_copy = location.read_json(SECOND_COPY)
        metadata = location.read_node() or {}
        attributes = attributes_in(metadata)
        if metadata and second_copy and UNFINISHED not in attributes:
            attributes = second_copy
        return cls(location, metadata, attributes)

    @property
    def is_consolidated(self) -> bool:
        return bool(self.metadata.get("consolidated_metadata"))

    @cached_property
    def nodes(self) -> dict[str, Any]:
        """Return the metadata of each array and group, by its path.

        If another program has left no consolidated list of them, they are found by listing the
        keys.
        """
        if self.is_consolidated:
            return dict(self.metadata["consolidated_metadata"].get("metadata", {}))
        keys = self.location.keys() if self.metadata else []
        ending = f"/{METADATA}"
        paths = [key.removesuffix(ending) for key in keys if key.endswith(ending)]
        paths = [path for path in paths if path.count("/") <= 1]
        nodes = self.location.together(partial(self.location.read_node, path) for path in paths)
        return {path: node for path, node in zip(paths, nodes, strict=True) if node}

    def has_lost_attributes(self) -> bool:
        """Return whether a run made this, and kept no second copy of what is now gone."""
        if not self.metadata or self.attributes.get("format") == FORMAT:
            return False
        meanings = self.location.read_attributes(STATUS.name).get("flag_meanings")
        has_our_status = meanings == attributes_of(STATUS)["flag_meanings"]
        return has_our_status and self.location.read_node(GROUP) is not None


def names_alike(names: Iterable[str]) -> tuple[str, str] | None:
    """Return two names that would share a folder where case is ignored, if there are any."""
    seen: dict[str, str] = {}
    for name in names:
        folded = unicodedata.normalize("NFD", name).casefold()
        if folded in seen:
            return seen[folded], name
        seen[folded] = name
    return None


def ignores_case(location: Location) -> bool:
    """Return whether a store that has a root ignores case, as Windows and macOS usually do."""
    return location.read(METADATA.upper()) is not None
