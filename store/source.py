"""What analysis needs of a cube, and the same from an xarray dataset."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from store.schema import (
    DATES,
    DOUBT,
    STATUS,
    Axis,
    Coordinate,
    Status,
    StoreError,
    Variable,
    has_meaning,
)

if TYPE_CHECKING:
    import xarray


class Readable(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def attributes(self) -> Mapping[str, Any]: ...

    @property
    def axes(self) -> tuple[Axis, ...]: ...

    @property
    def coordinates(self) -> Sequence[Coordinate]: ...

    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def market_array(self, name: str) -> NDArray[Any]: ...

    def status(self, selection: tuple[Any, ...]) -> NDArray[np.uint8]: ...

    def doubt(self, selection: tuple[Any, ...], status: NDArray[np.uint8]) -> NDArray[np.uint8]: ...

    def values(
        self, name: str, selection: tuple[Any, ...], status: NDArray[np.uint8]
    ) -> NDArray[np.float64]: ...


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """Text is Python's own, whichever of numpy's types it was read as."""
    return values.astype(object) if values.dtype.kind in "TU" else values


class DatasetSource:
    """A cube as `run`, `evaluate` or `open_zarr` gives it, or a part of one."""

    name = "the dataset"

    def __init__(self, dataset: "xarray.Dataset") -> None:
        """Take the axes, coordinates and variables from a dataset, which must have `status`."""
        if STATUS.name not in getattr(dataset, "data_vars", ()):
            raise StoreError("this is no cube; give its path, or its dataset with `status` in it")
        self._dataset, self._dimensions = dataset, tuple(map(str, dataset[STATUS.name].dims))
        self.attributes: Mapping[str, Any] = dataset.attrs

        def described(name: Any) -> tuple[str, str]:
            item = dataset[name].attrs
            return item.get("units", "1"), item.get("long_name", str(name))

        def axis(name: str) -> Axis:
            values = dataset[name].values
            units, meaning = described(name)
            if values.dtype.kind == "M":
                values, units = np.datetime_as_string(values, "D"), DATES
            return Axis(name, tuple(values.tolist()), units, meaning)

        self.axes = tuple(map(axis, self._dimensions))
        self.coordinates = [
            Coordinate(str(name), tuple(map(str, item.dims)), _plain(item.values), *described(name))
            for name, item in dataset.coords.items()
            if name not in self._dimensions
        ]
        names = (str(name) for name in dataset.data_vars if name not in (STATUS.name, DOUBT.name))
        cells = dataset[STATUS.name].size
        self.variables = {
            name: Variable(name, *described(name), is_repeated=dataset[name].size < cells)
            for name in names
        }

    def market_array(self, name: str) -> NDArray[Any]:
        raise StoreError("a dataset does not have the markets of its cube; give the cube's path")

    def _read(self, name: str, selection: tuple[Any, ...]) -> NDArray[Any]:
        array = self._dataset[name].broadcast_like(self._dataset[STATUS.name])
        return np.asarray(array.transpose(*self._dimensions).variable[selection].values)

    def status(self, selection: tuple[Any, ...]) -> NDArray[np.uint8]:
        return np.asarray(np.nan_to_num(self._read(STATUS.name, selection)), np.uint8)

    def doubt(self, selection: tuple[Any, ...], status: NDArray[np.uint8]) -> NDArray[np.uint8]:
        if DOUBT.name not in self._dataset:
            return np.zeros_like(status)
        flags = np.nan_to_num(self._read(DOUBT.name, selection))
        return np.asarray(flags * (status != Status.PENDING), np.uint8)

    def values(
        self, name: str, selection: tuple[Any, ...], status: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        return np.where(has_meaning(name, status), self._read(name, selection), np.nan)
