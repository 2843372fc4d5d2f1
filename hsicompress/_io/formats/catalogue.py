"""The catalogue: a list of a file's named arrays, alike for HDF4, HDF5, NetCDF and MATLAB."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string
from hsicompress._io.samples.choice import Shapes
from hsicompress._io.samples.store import Store


@dataclass
class Entry:
    """One named array of a file. `load` and `store` may be called only while the file is open."""

    shape: tuple[int, ...]  # in the file's order
    load: Callable[[], np.ndarray] | None = None  # if it holds plain numbers or text
    store: Callable[[], Store] | None = None  # if it holds numbers; it has the `kept_axes`
    dims: Sequence[str] = ()  # if the file names them
    attrs: dict[str, Any] = field(default_factory=dict)
    chunk: Sequence[int] | None = None  # the least that can be read at a time, along each axis
    is_real: bool = True  # not complex, nor a record
    is_stream: bool = False  # whether each read decodes it from its start
    files: Callable[[], list[Path]] = list  # other files that hold its samples
    # What a convention or a sensor's layout adds:
    axes: tuple[int, ...] | None = None  # which of the store's are band, y and x
    parts: tuple[str, ...] = ()  # the arrays that it is made of
    lists: dict[str, np.ndarray] = field(default_factory=dict)  # a value for each band, by name
    fields: dict[str, Any] = field(default_factory=dict)  # of Metadata
    overrides: dict[str, "Entry"] = field(default_factory=dict)  # other entries, as it needs them
    note: str = ""  # what the user is told if it is the cube


@dataclass
class Catalogue:
    """The arrays, groups and attributes of one file."""

    path: Path
    entries: dict[str, Entry]
    attrs: dict[str, Any]
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)  # their attributes, by path
    column_major: bool = False  # as in MATLAB, whose users see the axes reversed
    is_hdf4: bool = False
    preferred: list[str] = field(default_factory=list)  # the cubes, where a layout names them
    used: set[str] = field(default_factory=set)  # the entries that the cube carries
    left_out: list[str] = field(default_factory=list)  # what else it holds, beside its entries

    @property
    def shapes(self) -> Shapes:
        """The shapes of the numeric arrays, as the format's own software shows them."""
        return {name: self.shown(name) for name, entry in self.entries.items() if entry.store}

    def shown(self, name: str) -> tuple[int, ...]:
        return self.entries[name].shape[:: -1 if self.column_major else 1]

    def text(self, name: str) -> str:
        """Return the single value of an entry as text, or "" if there is no such entry."""
        entry = self.entries.get(name)
        is_single = entry is not None and np.prod(entry.shape) == 1
        return as_string(entry.load()).strip() if entry and entry.load and is_single else ""


def scopes(name: str) -> Iterator[str]:
    """Yield the groups around an array, from its own out to the root: "a/b/", "a/", ""."""
    parts = name.split("/")[:-1]
    for depth in range(len(parts), -1, -1):
        yield "".join(f"{part}/" for part in parts[:depth])


def nearness(name: str, other: str) -> int:
    """Score how near two arrays are in the tree of groups: more shared groups, then less depth."""
    groups = name.split("/")[:-1]
    shared = sum(a == b for a, b in zip(groups, other.split("/"), strict=False))
    return 100 * shared - len(groups)


def as_strings(characters: Entry) -> Entry:
    """Show an array of characters as strings, which NetCDF stores along a last axis."""

    def load() -> np.ndarray:
        assert characters.load
        lines = np.ascontiguousarray(characters.load()).reshape(-1, characters.shape[-1])
        return np.array([as_string(line.tobytes()).strip() for line in lines])

    if not characters.shape or not characters.shape[-1]:
        return characters
    return replace(characters, shape=characters.shape[:-1], dims=characters.dims[:-1], load=load)
