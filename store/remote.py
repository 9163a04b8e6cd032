"""Keys under a URL, through fsspec."""

import contextlib
import errno
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any, cast

from store.folder import raise_unless_missing
from store.schema import StoreError

_S3 = ("s3://", "s3a://")
_CONNECTIONS = 64


@dataclass(frozen=True)
class Remote:
    filesystem: Any
    root: str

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
        if "s3" in self.filesystem.protocol:
            # Botocore asks leave to send each body, which doubles the time of a small write.
            ask_leave = import_module("botocore.handlers").add_expect_header
            self.filesystem.s3.meta.events.unregister("before-call.s3", ask_leave)
        return cast(Callable[[str, bytes], Any], self.filesystem.pipe_file)

    def keys(self, under: str) -> list[str]:
        walking = {"on_error": raise_unless_missing} if self.has_folders else {}
        try:
            paths = self.filesystem.find(f"{self.root}/{under}".rstrip("/"), **walking)
        except FileNotFoundError:
            return []
        return [path.removeprefix(self.root).lstrip("/") for path in paths]

    def is_empty(self) -> bool:
        return not self.keys("")

    def remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.rm(f"{self.root}/{key}", recursive=True)
            # A bulk delete may ignore its errors on single keys, as that of s3fs does.
            if left := self.keys(key):
                raise PermissionError(errno.EACCES, f"it refused to delete {left[0]}")


def remote(url: str) -> Remote:
    return _remote(url, os.getpid())  # a forked process cannot use its parent's connections


@lru_cache(maxsize=16)
def _remote(url: str, pid: int) -> Remote:
    import fsspec

    is_s3, options = url.startswith(_S3), dict[str, Any]()
    if is_s3:
        # The libraries' own retries would repeat a write with no check of the owner, and would
        # hide an outage for minutes. With any concurrency, s3fs asks a file's size before reading.
        configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        settings = {"max_pool_connections": _CONNECTIONS, **configured}
        settings["retries"] = {"total_max_attempts": 1}
        options = {"config_kwargs": settings, "max_concurrency": 1}
    try:
        filesystem, root = fsspec.core.url_to_fs(url, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        cure = ' Install the extra: pip install ".[s3]"' * is_s3
        raise StoreError(f"{url}: {error}.{cure}") from None
    if is_s3:
        filesystem.retries = 1
    return Remote(filesystem, root)
