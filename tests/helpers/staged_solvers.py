"""Solvers of opaque instances whose results are known: those of a number, and those that a table dictates."""

import json
import sys

from shoptune import Integer, tunable


def good(instance, params, budget, seed):
    return 102 * int(instance.text)


def brittle(instance, params, budget, seed):
    if instance.text != "1":
        raise MemoryError(f"no room for {instance.text} tables")
    return 100


def uneven(instance, params, budget, seed):
    number = int(instance.text)
    if number <= 4 and seed % 2:
        raise IndexError(f"overflow at move {seed % 1000}")
    return (100 if number <= 4 else 110) * number


def infeasible(instance, params, budget, seed):
    return sys.float_info.max if seed % 2 else 5


def large(instance, params, budget, seed):
    return 10**10 + int(instance.text)


def larger(instance, params, budget, seed):
    return 10**10 + int(instance.text) + 4


def _dictated(instance, row, seed):
    """The instance is JSON. A row has the values among which the seed chooses; null is a crash."""
    values = json.loads(instance.text)[row]
    if (value := values[seed % len(values)]) is None:
        raise RuntimeError("as dictated")
    return value


@tunable(row=Integer(0, 5, default=0))
def dictated(instance, params, budget, seed):
    return _dictated(instance, params["row"], seed)
