"""Each case needs a new process, in which the library or kernel is not yet loaded."""

import subprocess
import sys

import pytest

SCRIPT = """
import time
import shoptune

shop = shoptune.generate(2, 2)
schedule = shoptune.solve(shop, "ga", evaluations=1)
shoptune.Decoder(shop)
waited = []

def solver(instance, params, budget, seed):
    started = time.perf_counter()
    {first_use}
    waited.append(time.perf_counter() - started)
    return schedule

print(shoptune.solve(shop, solver, seconds=1).seconds, *waited)
"""


@pytest.mark.parametrize("first_use", ["schedule.to_frame()", "shoptune.Decoder(instance, 'max_load')"])
def test_our_own_loading_is_not_charged_to_a_solver(first_use):
    command = [sys.executable, "-c", SCRIPT.format(first_use=first_use)]
    charged, waited = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
    assert 0 < charged < waited
