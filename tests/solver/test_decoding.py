import pytest
from hypothesis import given
from hypothesis import strategies as st
from shops import random_solution, shops
from support import EXAMPLE

from instances.errors import InputError
from instances.lookup import load_instance
from solver.checker import violations
from solver.decoding import Decoder, Solution

WORKED = Solution([0, 2, 1, 0, 2, 1, 0], [0, 1, 0, 1, 1, 0, 2], [0, 1, 0, 1, 1, 0, 1])


def test_the_worked_example():
    schedule = Decoder(load_instance(EXAMPLE)).schedule(WORKED)
    assert [(*row[:4], round(row.start, 6), round(row.end, 6)) for row in schedule.operations] == [
        (0, 0, 0, 0, 0.0, 7.5),
        (0, 1, 1, 1, 7.5, 11.136364),
        (0, 2, 2, 1, 15.681818, 19.015152),
        (1, 0, 0, 0, 7.5, 12.348915),
        (1, 1, 0, 0, 12.348915, 15.985278),
        (2, 0, 1, 1, 0.0, 7.0),
        (2, 1, 1, 1, 11.136364, 15.681818),
    ]
    assert round(schedule.makespan, 6) == 19.015152


@given(shops(), st.randoms(use_true_random=False))
def test_decoder_and_checker_agree(instance, random):
    decoder, solution = Decoder(instance), random_solution(instance, random)
    schedule = decoder.schedule(solution)
    assert violations(instance, schedule) == []
    assert decoder.makespan(solution) == schedule.makespan  # from the table and from the curve, to the last bit
    ends = {0.0} | {row.end for row in schedule.operations}
    assert all(row.start in ends for row in schedule.operations)  # nothing waits without a reason


@pytest.mark.parametrize(
    ("solution", "message"),
    [
        (
            WORKED._replace(sequence=[0, 0, 0, 0, 2, 1, 1], machines=[0, 1, 0, 1, 1, 0, 2]),
            "position 3.*no operation left",
        ),
        (WORKED._replace(sequence=[-1, 2, 1, 0, 2, 1, 0]), "position 0.*job -1"),
        (WORKED._replace(machines=[2, 1, 0, 1, 1, 0, 2]), "cannot run on machine 2"),
        (WORKED._replace(machines=[10**12, 1, 0, 1, 1, 0, 2]), "cannot run on machine"),
        (WORKED._replace(workers=[1, 1, 0, 1, 1, 0, 1]), "worker 1 cannot run"),
        (WORKED._replace(workers=None), "workers must be 7 whole numbers"),
        (WORKED._replace(sequence=[0]), "sequence must be 7 whole numbers"),
    ],
)
def test_an_illegal_solution_is_refused(solution, message):
    with pytest.raises(InputError, match=message):
        Decoder(load_instance(EXAMPLE)).makespan(solution)
