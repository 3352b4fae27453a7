"""Solvers of an opaque problem, and its checker: choose numbers of a file, for the highest sum up to 20."""

import time
from random import Random


def numbers_of(instance):
    return [int(word) for word in instance.path.read_text().split()]


def greedy(instance, params, budget, seed, *, report):
    chosen = []
    for tried, number in enumerate(Random(seed).sample(numbers_of(instance), 4), 1):
        if sum(chosen) + number <= 20:
            chosen.append(number)
        report(sum(chosen), tried)
    return " ".join(map(str, chosen))


def everything(instance, params, budget, seed):
    return instance.path.read_text()


def hanging(instance, params, budget, seed):
    time.sleep(60)


def check(instance, output):
    total = sum(int(word) for word in output.split())
    return total if total <= 20 else "too heavy"
