"""Tracking goes by what a study has, whatever its kind is called."""

import pytest
from ledgers import BENCHMARK, SEARCH, TABLE

from tracking.ledger.definition import DefinitionView


@pytest.mark.parametrize(
    ("stored", "has_trials", "has_search_space"),
    [(BENCHMARK, False, False), (TABLE, True, False), (SEARCH, True, True)],
)
def test_trials_and_a_search_space_do_not_depend_on_the_name_of_the_kind(stored, has_trials, has_search_space):
    definition = DefinitionView.of(stored | {"kind": "unheard of"})
    assert definition.has_trials == has_trials
    assert definition.has_search_space == has_search_space
