"""A location as zarr reads it.

A failure of the storage comes out of zarr as a StoreError, so any other is about the bytes.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from store.places.faults import ReplacedError, StoreUnavailableError
from store.places.location import METADATA, Location
from store.places.overlap import in_background

T = TypeVar("T")


def _part(request: ByteRequest | None) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    if isinstance(request, OffsetByteRequest):
        return slice(request.offset, None)
    return slice(-request.suffix, None)


async def _awaited(step: Callable[[], T]) -> T:
    return await asyncio.wrap_future(in_background(step))


class ZarrView(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, location: Location) -> None:
        super().__init__(read_only=True)
        self.location = location

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other.location == self.location

    def __str__(self) -> str:
        return self.location.address

    def read(self, key: str, part: slice) -> bytes | None:
        return self.location.read(key, part)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await _awaited(lambda: self.read(key, _part(byte_range)))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _awaited(lambda: self.location.read(key)) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await _awaited(lambda: self.location.keys(prefix)):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        below = [key.removeprefix(prefix).lstrip("/") async for key in self.list_prefix(prefix)]
        for name in sorted({key.partition("/")[0] for key in below}):
            yield name


class PinnedView(ZarrView):
    """A finished cube, read only while its root is what it was. It fails as a file would."""

    def __init__(self, location: Location, has_every_chunk: bool = True) -> None:
        super().__init__(location)
        self._has_every_chunk = has_every_chunk
        self._root = location.read(METADATA)

    def __dask_tokenize__(self) -> tuple[str, bytes | None]:
        return self.location.address, self._root

    def read(self, key: str, part: slice) -> bytes | None:
        """Return a key's bytes, or raise if the cube has been replaced since it was opened."""
        try:
            data = super().read(key, part)
            is_lost = data is None and "c" in key.split("/")[1:]  # zarr would fill it with NaN
            # The root changes before anything else does, so it is read after the chunk.
            if (
                not (is_lost and self._has_every_chunk)
                and self.location.read(METADATA) == self._root
            ):
                return data
        except StoreUnavailableError as error:
            raise OSError(str(error)) from None
        raise ReplacedError.of(self.location.name)
