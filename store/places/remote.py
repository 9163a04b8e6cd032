"""Keys under a URL, through fsspec."""

import contextlib
import errno
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from importlib import import_module
from typing import Any, cast

from store.places.faults import KeyFailedError, is_busy
from store.places.folder import raise_unless_missing
from store.places.overlap import overlapped
from store.schema import StoreError

_S3 = ("s3://", "s3a://")
_CONNECTIONS = 64
#: S3 takes so many keys in one request.
_MOST_DELETED = 1000
_CREDENTIAL_FILES = {
    "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
    "AWS_CONFIG_FILE": "~/.aws/config",
}
Stamp = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Remote:
    filesystem: Any
    root: str
    #: The state of the files of credentials when the file system was made.
    credentials: Stamp = ()

    @property
    def _is_s3(self) -> bool:
        return "s3" in self.filesystem.protocol

    @property
    def has_folders(self) -> bool:
        """Object stores have none."""
        return not self.filesystem.async_impl

    def read(self, key: str, part: slice) -> bytes | None:
        try:
            path = f"{self.root}/{key}"
            return bytes(self.filesystem.cat_file(path, start=part.start, end=part.stop))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes, via: str | None) -> None:
        path = f"{self.root}/{key}"
        if self.has_folders:
            self.filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._put(path, data)

    @cached_property
    def _put(self) -> Callable[[str, bytes], Any]:
        if self._is_s3:
            # Botocore asks leave to send each body, which doubles the time of a small write.
            ask_leave = import_module("botocore.handlers").add_expect_header
            self.filesystem.s3.meta.events.unregister("before-call.s3", ask_leave)
        return cast(Callable[[str, bytes], Any], self.filesystem.pipe_file)

    def _find(self, under: str, with_folders: bool = False) -> dict[str, bool]:
        """Return each path under a key, with whether it is a file. A name that ends in / is not."""
        walk_options = {"on_error": raise_unless_missing} if self.has_folders else {}
        path = f"{self.root}/{under}".rstrip("/")
        try:
            entries = self.filesystem.find(path, withdirs=with_folders, detail=True, **walk_options)
        except FileNotFoundError:
            return {}
        return {
            name: entry.get("type") != "directory" and not name.endswith("/")
            for name, entry in entries.items()
        }

    def keys(self, under: str) -> list[str]:
        files = (path for path, is_file in self._find(under).items() if is_file)
        return [path.removeprefix(self.root).lstrip("/") for path in files]

    def is_empty(self) -> bool:
        return not self.keys("")

    def remove(self, key: str) -> None:
        """Remove all that is under a key, and raise if a file is left.

        It goes file by file, since fsspec's own `rm` would read [ ] and * in the path as a pattern.
        """
        is_file_by_path = self._find(key, with_folders=self.has_folders)
        files = [path for path, is_file in is_file_by_path.items() if is_file]
        if self._is_s3:
            for start in range(0, len(files), _MOST_DELETED):
                self._remove_objects(files[start : start + _MOST_DELETED])
        else:
            removals = (partial(_unless_missing, self.filesystem.rm_file, path) for path in files)
            list(overlapped(removals, 1 if self.has_folders else _CONNECTIONS))
        if remaining := self.keys(key):
            raise PermissionError(errno.EACCES, f"it refused to delete {remaining[0]}")
        for folder in (
            sorted(is_file_by_path.keys() - files, reverse=True) if self.has_folders else ()
        ):
            _unless_missing(self.filesystem.rmdir, folder)

    def _remove_objects(self, paths: Sequence[str]) -> None:
        """Delete S3 objects in one request, and raise for any that it failed on.

        S3 answers 200 even then, and lists those keys. s3fs would drop that list.
        """
        bucket = self.filesystem.split_path(paths[0])[0]
        objects = [{"Key": self.filesystem.split_path(path)[1]} for path in paths]
        answer = self.filesystem.call_s3(
            "delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True}
        )
        failures = [KeyFailedError(failure) for failure in answer.get("Errors", ())]
        if failures:
            raise next((failure for failure in failures if not is_busy(failure)), failures[0])


def _unless_missing(remove: Callable[[str], object], path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        remove(path)


def _credentials_stamp() -> Stamp:
    """It changes when the files of AWS credentials do."""
    stamps = []
    for variable, usual in _CREDENTIAL_FILES.items():
        with contextlib.suppress(OSError):
            facts = os.stat(os.path.expanduser(os.environ.get(variable, usual)))
            stamps.append((facts.st_ino, facts.st_size, facts.st_mtime_ns))
    return tuple(stamps)


def renew(url: str, refused: Remote) -> bool:
    """Whether credentials are newer than those that were refused. The next request has them."""
    if not url.startswith(_S3) or (stamp := _credentials_stamp()) == refused.credentials:
        return False
    if remote(url).credentials != stamp:
        _remote.cache_clear()
    return True


def remote(url: str) -> Remote:
    return _remote(url, os.getpid())  # a forked process cannot use its parent's connections


@lru_cache(maxsize=16)
def _remote(url: str, pid: int) -> Remote:
    """Open the file system of a URL. `pid` only gives each process its own in the cache."""
    import fsspec

    is_s3 = url.startswith(_S3)
    options = dict[str, Any]()
    stamp = _credentials_stamp()
    if is_s3:
        # The libraries' own retries would repeat a write with no check of the owner, and would
        # hide an outage for minutes. With any concurrency, s3fs asks a file's size before reading.
        configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        settings = {"max_pool_connections": _CONNECTIONS, **configured}
        settings["retries"] = {"total_max_attempts": 1}
        # An instance reads its credentials once, and fsspec would hand out the same one again.
        options = {"config_kwargs": settings, "max_concurrency": 1, "skip_instance_cache": True}
    try:
        filesystem, root = fsspec.core.url_to_fs(url, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        cure = ' Install the extra: pip install ".[s3]"' if is_s3 else ""
        raise StoreError(f"{url}: {error}.{cure}") from None
    if is_s3:
        filesystem.retries = 1
    return Remote(filesystem, root, stamp)
