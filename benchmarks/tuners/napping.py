"""A solver that sleeps, so that two cores can stand in for many. It is best at x = 0.7 and y = 0.3."""

import time
from random import Random

from shoptune import Budget, Decoder, Instance, Real, tunable


@tunable(x=Real(0, 1, default=0.1), y=Real(0, 1, default=0.9))
def nap(instance: Instance, params: dict[str, float], budget: Budget, seed: int) -> list[dict[str, float]]:
    draw = Random(f"{seed} {sorted(params.items())}")
    time.sleep(draw.uniform(1, 3))
    decoder, options = Decoder(instance), instance.all_options()
    sequence = [job for job, operations in enumerate(options) for _ in operations]
    schedule = decoder.schedule(decoder.solution(sequence, [[offered[0] for offered in job] for job in options]))
    percent = 10 + 20 * ((params["x"] - 0.7) ** 2 + (params["y"] - 0.3) ** 2) + draw.gauss(0, 1)
    delay = schedule.makespan * percent / 100
    return [row._replace(start=row.start + delay, end=row.end + delay)._asdict() for row in schedule.operations]
