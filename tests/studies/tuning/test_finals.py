"""Who wins the finals, from made-up results on four instances."""

from types import SimpleNamespace

import numpy as np
import pytest

from studies.tuning.finals import Finals
from studies.tuning.history import Trial

LEVELS = np.array([5.0, 20.0, 50.0, 90.0])  # far apart, so that only paired runs show a lead


def winner(gaps, crashed=False):
    """Of the model's choice and a rival whose runs differ from its runs by these gaps."""
    finals = Finals(SimpleNamespace(history=None, spent=0, order=[0, 1, 2, 3]), budget=0)
    places = [(instance, 1_000_000) for instance in range(4)]
    choice = Trial(0, {}, "surface", np.zeros(1), results=dict(zip(places, LEVELS, strict=True)))
    rival = Trial(1, {}, "search", np.ones(1), results=dict(zip(places, LEVELS[: len(gaps)] + gaps, strict=False)))
    if crashed:
        rival.crashes[0] += 1
    finals._finalists = [choice, rival]
    return ["choice", "rival"][finals.table()[0]["trial"]]


@pytest.mark.parametrize(
    ("standard_errors", "expected"), [(-3, "choice"), (0.1, "choice"), (1.9, "choice"), (2.1, "rival")]
)
def test_only_a_lead_of_two_standard_errors_overrules_the_model(standard_errors, expected):
    noise = np.array([3, -1, -1, -1])  # its mean is 0, with a standard error of 1
    assert winner(noise - standard_errors) == expected


def test_a_lead_on_only_some_instances_does_not_overrule_the_model():
    assert winner([-1, -1, -1]) == "choice"
    assert winner([-1, -1, -1, -1]) == "rival"


def test_a_rival_that_crashed_does_not_win():
    assert winner([-1, -1, -1, -1], crashed=True) == "choice"
