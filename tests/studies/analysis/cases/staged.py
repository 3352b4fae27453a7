"""Solvers whose quality is staged, so that the right conclusion of a study is known beforehand."""

import random
import time

from harness import Choice, Decoder, Real, tunable


def late(instance, percent):
    """One fixed schedule of the instance, started so late that its makespan is `percent` longer."""
    decoder, options = Decoder(instance), instance.all_options()
    sequence = [job for job, operations in enumerate(options) for _ in operations]
    schedule = decoder.schedule(decoder.solution(sequence, [[offered[0] for offered in job] for job in options]))
    delay = schedule.makespan * percent / 100
    rows = schedule.to_frame()[["job", "operation", "machine", "worker", "start", "end"]].to_dict("records")
    return [{**row, "start": row["start"] + delay, "end": row["end"] + delay} for row in rows]


def number(instance):
    """7 for gen-4x3-7."""
    return int(instance.name.rsplit("-", 1)[1])


def steady(instance, params, budget, seed):
    return late(instance, 1)


def usually_better(instance, params, budget, seed):
    return late(instance, 60 if number(instance) == 1 else 0)


def gives_up(instance, params, budget, seed):
    if number(instance) > 3:
        raise MemoryError("too large")
    return late(instance, 0)


def overspends(instance, params, budget, seed):
    time.sleep(10 * budget.seconds)
    return late(instance, 0)


@tunable(a=Real(0, 1, default=0.5), b=Real(0, 1, default=0.5), c=Real(0, 1, default=0.5))
def indifferent(instance, params, budget, seed):
    """Each setting suits some instances and not others; over all instances, none is better."""
    suits = random.Random(f"{instance.name} {sorted(params.items())}").gauss(0, 2)
    return late(instance, 20 + suits + random.Random(f"{seed} {sorted(params.items())}").gauss(0, 0.5))


@tunable(x=Real(0, 1, default=0.1))
def bad_defaults(instance, params, budget, seed):
    if params["x"] < 0.2 and number(instance) > 4 and seed % 4:
        raise ValueError("diverged")
    return late(
        instance, 5 + 10 * params["x"] * (number(instance) > 4) + 10 * (1 - params["x"]) * (number(instance) <= 4)
    )


@tunable(x=Real(0, 1, default=0.5), unused=Choice(list("abcdef"), "a"))
def opposed(instance, params, budget, seed):
    """A high x is much better on odd instances and as much worse on even ones. `unused` does nothing."""
    sign = -1 if number(instance) % 2 else 1
    noise = random.Random(f"{seed} {sorted(params.items())}").gauss(0, 1)
    return late(instance, 30 + sign * 40 * (params["x"] - 0.5) + noise)
