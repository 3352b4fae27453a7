"""Arrays that share memory, such as one and its slice. Pickling alone would give each a copy of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds


@dataclass
class Views:
    """How the arrays of a function share memory."""

    reduced: dict[int, tuple[Any, ...]] = field(default_factory=dict)  # how to make an array again, by its id
    layout: list[list[Any]] = field(default_factory=list)  # it can change a result, so it counts towards the version
    are_parted: bool = False  # some are of a kind that cannot share memory again


def find_views(arrays: Sequence[np.ndarray]) -> Views:
    """The `arrays` must be in the same order in every process."""
    views = Views()
    numbers = {id(array): number for number, array in enumerate(arrays)}
    for group, start, end in _neighbours(arrays):
        if not any(array.flags.writeable for array in group) or not _overlap(group, start, end):
            continue
        plain = [array for array in group if type(array) is np.ndarray and not array.dtype.hasobject]
        views.are_parted |= len(plain) < len(group)
        if len(plain) < 2:
            continue
        memory = np.zeros(end - start, np.uint8)
        first = min(numbers[id(array)] for array in plain)
        for array in plain:
            place = array.shape, array.dtype, memory, array.ctypes.data - start, array.strides
            np.ndarray(*place)[...] = array
            views.reduced[id(array)] = _view, (place, array.flags.writeable)
            views.layout.append([numbers[id(array)], first, array.ctypes.data - start, list(array.strides)])
    views.layout.sort()
    return views


def _neighbours(arrays: Sequence[np.ndarray]) -> Iterator[tuple[list[np.ndarray], int, int]]:
    """Groups of several arrays whose ranges of addresses meet, each with the start and end of its range."""
    group: list[np.ndarray] = []
    start = end = 0
    for array in sorted((array for array in arrays if array.nbytes), key=byte_bounds):
        low, high = byte_bounds(array)
        if low >= end:
            if len(group) > 1:
                yield group, start, end
            group, start = [], low
        group.append(array)
        end = max(end, high)
    if len(group) > 1:
        yield group, start, end


def _overlap(group: Sequence[np.ndarray], start: int, end: int) -> bool:
    """Two columns of a matrix do not, although their ranges meet."""
    is_taken = np.zeros(end - start, bool)
    for array in group:
        own = np.ndarray((*array.shape, array.itemsize), bool, is_taken, array.ctypes.data - start, (*array.strides, 1))
        if own.any():
            return True
        own[...] = True
    return False


def _view(place: tuple[Any, ...], is_writeable: bool) -> np.ndarray:
    """Saved files name this function, so it keeps its name and its place."""
    view: np.ndarray = np.ndarray(*place)
    view.flags.writeable = is_writeable
    return view
