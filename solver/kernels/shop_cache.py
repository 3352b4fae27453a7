"""Each instance's kernel arrays, built once and kept while memory allows."""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from instances.model import Instance
from solver.kernels.decoder import Floor, Table, build_table, new_floor
from solver.kernels.shop import Shop, build_shop

_KEPT_BYTES = 32 * 2**20


class _Layout(NamedTuple):
    shop: Shop
    table: Table
    size: int


_kept: OrderedDict[str, _Layout] = OrderedDict()
_lock = threading.Lock()


def shop_of(instance: Instance) -> Shop:
    return _layout(instance).shop


def floor_of(instance: Instance) -> Floor:
    """A floor of the caller's own."""
    layout = _layout(instance)
    return new_floor(layout.shop, layout.table)


def _layout(instance: Instance) -> _Layout:
    with _lock:
        if instance.digest not in _kept:
            shop = build_shop(instance)
            table = build_table(shop)
            size = sum(part.nbytes for part in (*shop, *table) if isinstance(part, np.ndarray))
            while _kept and size + sum(layout.size for layout in _kept.values()) > _KEPT_BYTES:
                _kept.popitem(last=False)
            _kept[instance.digest] = _Layout(shop, table, size)
        _kept.move_to_end(instance.digest)
        return _kept[instance.digest]
