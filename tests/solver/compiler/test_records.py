import copy

import numba
import numpy as np
import pytest

from solver.compiler import struct_type  # noqa: F401 (importing it registers the type)
from solver.compiler.records import ReadOnly, Struct, records


class Inner(Struct):
    table: np.ndarray
    is_on: bool


class Outer(Struct):
    count: int
    inner: Inner
    state: np.void
    fixed: ReadOnly
    factor: float


def outer(table):
    return Outer(7, Inner(table, True), records(1, counts="calls")[0], np.arange(3), 0.5)


@numba.njit
def use(given):
    given.state.calls += 1
    given.inner.table[1, 2] = 99
    return (
        given.count,
        given.inner.is_on,
        given.inner.table.shape,
        given.inner.table.sum(),
        given.fixed[2],
        given.factor,
    )


def test_compiled_code_reads_each_member_and_writes_through_to_arrays_and_records():
    given = outer(np.ones((2, 3), np.int32))
    assert use(given) == (7, True, (2, 3), 104, 2, 0.5)
    assert (given.inner.table[1, 2], given.state["calls"]) == (99, 1)


def test_a_copy_has_its_own_addresses():
    inner = outer(np.ones((2, 3), np.int32)).inner
    assert copy.deepcopy(inner)._memory != inner._memory


@pytest.mark.parametrize("table", [np.ones((2, 3)), np.ones(3, np.int32), np.ones((4, 6), np.int32)[::2, ::2]])
def test_an_array_that_compiled_code_would_misread_is_refused(table):
    use(outer(np.ones((2, 3), np.int32)))
    with pytest.raises(TypeError):
        outer(table)._memory  # noqa: B018
