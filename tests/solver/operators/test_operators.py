"""What holds for every operator on every shop."""

from hypothesis import given
from hypothesis import strategies as st
from operator_bench import OPERATORS, UNDONE, Bench
from shops import shops

SEEDS = st.integers(0, 2**32)


@given(shops(), SEEDS)
def test_every_operator_keeps_a_solution_legal(instance, seed):
    bench = Bench(instance, seed)
    for detail in range(12):
        bench.assert_legal(bench.create(detail))
    for operator in OPERATORS[1:]:
        for detail in range(3):
            bench.one, bench.two = bench.applied(operator, detail)
            bench.assert_legal(bench.one)
            bench.assert_legal(bench.two)


@given(shops(), SEEDS)
def test_a_move_is_undone_exactly(instance, seed):
    bench = Bench(instance, seed)
    assert all((bench.applied(UNDONE, neighbourhood)[0] == bench.one).all() for neighbourhood in range(3))
