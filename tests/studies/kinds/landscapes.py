"""Solvers whose RPD is a known function of their parameters."""

from harness import Choice, Decoder, Integer, tunable


def _late(instance, percent):
    decoder = Decoder(instance)
    options = instance.all_options()
    sequence = [job for job, operations in enumerate(options) for _ in operations]
    schedule = decoder.schedule(decoder.solution(sequence, [[offered[0] for offered in job] for job in options]))
    delay = schedule.makespan * percent / 100
    rows = schedule.to_frame()[["job", "operation", "machine", "worker", "start", "end"]].to_dict("records")
    return [{**row, "start": row["start"] + delay, "end": row["end"] + delay} for row in rows]


@tunable(a=Integer(0, 100, default=0), b=Integer(0, 100, default=0))
def bowl(instance, params, budget, seed):
    """Best at a = 2 and b = 1."""
    return _late(instance, (params["a"] - 2) ** 2 + 10 * abs(params["b"] - 1))


@tunable(a=Integer(0, 9, default=1), b=Integer(0, 9, default=0))
def fragile(instance, params, budget, seed):
    """a = 0 is best wherever it does not fail."""
    if params["a"] == 0 and instance.name.endswith("-2"):
        raise ValueError("diverged")
    return _late(instance, 5 * params["a"] + params["b"])


@tunable(
    method=Choice(["tabu", "anneal"], "anneal"),
    tenure=Integer(0, 9, default=1, when="method == 'tabu'"),
    size=Integer(0, 9, default=1),
)
def switched(instance, params, budget, seed):
    return _late(instance, params.get("tenure", 20) + 3 * params["size"])
