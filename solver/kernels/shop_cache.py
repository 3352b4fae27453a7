"""Each instance's kernel arrays, built once and kept while memory allows."""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from instances.model import Instance
from solver.kernels.curves import Table, build_table
from solver.kernels.decoder import DecoderState, new_decoder_state
from solver.kernels.shop import Shop, build_shop

_KEPT_BYTES = 32 * 2**20


class _Arrays(NamedTuple):
    shop: Shop
    table: Table
    size: int


_kept: OrderedDict[str, _Arrays] = OrderedDict()
_lock = threading.Lock()


def shop_of(instance: Instance) -> Shop:
    return _arrays(instance).shop


def decoder_state_of(instance: Instance) -> DecoderState:
    """A state of the caller's own."""
    arrays = _arrays(instance)
    return new_decoder_state(arrays.shop, arrays.table)


def _arrays(instance: Instance) -> _Arrays:
    with _lock:
        if instance.digest not in _kept:
            shop = build_shop(instance)
            table = build_table(shop)
            members = [*vars(shop).values(), *vars(table).values()]
            size = sum(part.nbytes for part in members if isinstance(part, np.ndarray))
            while _kept and size + sum(arrays.size for arrays in _kept.values()) > _KEPT_BYTES:
                _kept.popitem(last=False)
            _kept[instance.digest] = _Arrays(shop, table, size)
        _kept.move_to_end(instance.digest)
        return _kept[instance.digest]
