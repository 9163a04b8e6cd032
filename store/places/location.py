"""Where a cube lives: a folder or an fsspec URL, seen as keys that hold bytes.

Every request to a store passes through here, so all of them wait, and fail, in the same way.
"""

import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from store.places.faults import RenewedError, is_denied
from store.places.folder import IS_WINDOWS, Folder, is_partial, when_free
from store.places.overlap import overlapped
from store.places.patience import Patience
from store.places.remote import Remote, remote, renew
from store.schema import StoreError

T = TypeVar("T")
Files = Folder | Remote

METADATA = "zarr.json"
_WHOLE = slice(None)
_REQUESTS_AT_ONCE = 32
_NO_LOGIN = "mount the folder, or use an object store such as s3://"
_NO_LISTING = "copy the cube to a folder, or use the store's own URL, such as s3://"
#: Protocols that cannot hold a cube, with the reason and the cure.
_UNFIT = {
    **dict.fromkeys(("sftp", "ssh"), f"it cannot replace a file in one step; {_NO_LOGIN}"),
    **dict.fromkeys(("http", "https"), f"it cannot list the chunks of a cube; {_NO_LISTING}"),
}


def attributes_in(metadata: dict[str, Any]) -> dict[str, Any]:
    attributes = metadata.get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def _require_plain_url(url: str) -> None:
    """Refuse a URL that fsspec would take for another place than the one that it names."""
    if "::" in url:
        raise StoreError(
            f"{url}: a cube's URL cannot have :: in it, which chains file systems; give the "
            "store's own URL, such as s3://bucket/cube.zarr, with no :: in any name"
        )
    if bucket := re.match(r"(\w+://[^/]+)//+(?=[^/])", url):
        raise StoreError(
            f"{url}: it has // after its bucket, as an empty prefix leaves, and what is there "
            f"cannot be listed; fill in the prefix, or write {bucket[1]}/{url[bucket.end() :]}"
        )


@dataclass(frozen=True)
class Location:
    #: An absolute path or a URL, so that it means the same in every process.
    address: str
    #: What the user called it.
    name: str
    patience: Patience = field(default_factory=Patience, compare=False)
    #: Asked before a request is repeated, since anything may have happened during the wait.
    guard: "Callable[[Location], None] | None" = field(default=None, compare=False)
    #: Whether failures go on as they are, to a request that is waiting already.
    _is_within_request: bool = False

    @classmethod
    def of(cls, given: "str | os.PathLike[str]") -> "Location":
        """Return the location of a path or URL, or refuse a URL that is unfit to hold a cube."""
        text = os.fspath(given)
        if "://" in text and not text.startswith("file://"):
            if re.search(r"://[^/]*:.*@|\?", text):  # libraries would repeat it in their errors
                raise StoreError(
                    "the cube's URL has a password or a query in it; give credentials in the "
                    "environment or in fsspec's configuration instead"
                )
            for protocol in re.findall(r"(?:^|::)(\w+)://", text.lower()):
                if protocol in _UNFIT:
                    what = f"a cube cannot be kept over {protocol}://"
                    raise StoreError(f"{text}: {what}, since {_UNFIT[protocol]}")
            _require_plain_url(text)
            return cls(text.rstrip("/"), text)
        path = re.sub(r"^file://(/(?=[A-Za-z]:))?" if IS_WINDOWS else "^file://", "", text)
        return cls(os.path.realpath(os.path.expanduser(path)), text)

    def waiting(self, patience: Patience) -> "Location":
        return replace(self, patience=patience)

    def guarded(self, guard: "Callable[[Location], None]") -> "Location":
        return replace(self, guard=guard)

    @property
    def at_once(self) -> "Location":
        """The same place, where a failure is never waited for."""
        return self.waiting(Patience(0))

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def has_folders(self) -> bool:
        return self._files().has_folders

    def _files(self) -> Files:
        return Folder(Path(self.address)) if self.is_local else remote(self.address)

    def _request(self, verb: str, step: Callable[[Files], T]) -> T:
        """Run one step on the files, and retry while its failure may pass.

        Credentials that are denied are renewed if they can be, and the guard is asked before a
        retry. `verb` names the step in messages.
        """

        def once() -> T:
            files = self._files()
            try:
                return step(files)
            except Exception as error:
                if isinstance(files, Remote) and is_denied(error) and renew(self.address, files):
                    raise RenewedError from None
                raise

        if self._is_within_request:
            return once()

        def ask_guard() -> None:
            if self.guard:
                self.guard(replace(self, _is_within_request=True))

        return self.patience.attempt(f"{verb} {self.name}", once, ask_guard)

    def together(self, steps: Iterable[Callable[[], T]]) -> list[T]:
        """Do steps whose order does not matter: in an object store, all at once."""
        return list(overlapped(steps, 1 if self.has_folders else _REQUESTS_AT_ONCE))

    def read(self, key: str, part: slice = _WHOLE) -> bytes | None:
        """None only if the store says that there is no such key."""
        return self._request("read", lambda files: files.read(key, part))

    def write(self, key: str, data: bytes, via: str | None = None) -> None:
        """Readers see all of the data or none of it, and on return it has reached the disk.

        A local file is first written in the folder `via`, so the write fails once that is gone.
        """
        self._request("write to", lambda files: files.write(key, data, via))

    def make_folder(self, key: str) -> None:
        if self.is_local:
            path = Path(self.address, key)
            self._request("write to", lambda _: path.mkdir(parents=True, exist_ok=True))

    def move(self, key: str, target: str) -> None:
        """Rename a file or a folder of a local cube, in one step that needs no free space."""
        path = Path(self.address, key)
        new_path = Path(self.address, target)
        self._request("write to", lambda _: when_free(lambda: path.replace(new_path)))

    def keys(self, under: str = "") -> list[str]:
        return self._request("list", lambda files: files.keys(under))

    def is_empty(self) -> bool:
        """Return whether nothing at all is here, or raise if a parent of the path is a file."""

        def look(files: Files) -> bool:
            parents = Path(self.address).parents if self.is_local else ()
            if file := next((parent for parent in parents if parent.is_file()), None):
                raise StoreError(f"{self.name}: {file.name} is a file; choose another path")
            # A listing can miss what is there, and the root is what a run would write over.
            return files.is_empty() and files.read(METADATA, _WHOLE) is None

        return self._request("list", look)

    def remove(self, key: str) -> None:
        """Remove a key, and all keys under it."""
        self._request("delete from", lambda files: files.remove(key))

    def remove_partials(self) -> None:
        """Remove what killed writers left behind."""
        for key in filter(is_partial, self.keys() if self.is_local else ()):
            self.remove(key)

    def read_node(self, node: str = "") -> dict[str, Any] | None:
        """The metadata of a zarr node, or None if it is missing or its bytes are something else."""
        return self.read_json(f"{node}/{METADATA}".lstrip("/"))

    def read_json(self, key: str) -> dict[str, Any] | None:
        data = self.read(key)
        try:
            document = json.loads(data or "null")
        except ValueError:
            return None
        return document if isinstance(document, dict) else None

    def read_attributes(self, node: str) -> dict[str, Any]:
        return attributes_in(self.read_node(node) or {})

    def write_group(self, node: str, attributes: dict[str, Any]) -> None:
        document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        self.write(f"{node}/{METADATA}".lstrip("/"), json.dumps(document).encode())
