"""Hypothesis strategies for instances of all three kinds, degenerate ones included; and their solutions."""

from dataclasses import replace
from itertools import permutations, product

from hypothesis import strategies as st

from instances.curve import Curve
from instances.generator import extend
from instances.learning import Learning
from instances.model import Instance
from solver.decoding import Decoder, Solution
from solver.schedules.objectives import OBJECTIVES, Objective, has_data

TIMES = st.sampled_from(
    [st.integers(0, 9), st.integers(1, 99), st.integers(0, 400).map(lambda t: t / 8), st.integers(1, 10**7)]
)


def subsets(count):
    return st.sets(st.integers(0, count - 1), min_size=1).map(sorted)


@st.composite
def shops(draw, kinds=("FJSP", "FJSSP-W", "DRCFJSP-LE"), jobs=5, length=4, resources=4):
    kind, times = draw(st.sampled_from(kinds)), draw(TIMES)
    machines, workers = draw(st.integers(1, resources)), draw(st.integers(1, resources))

    def operation():
        eligible = draw(subsets(machines))
        if kind == "FJSSP-W":
            return [(machine, worker, draw(times)) for machine in eligible for worker in draw(subsets(workers))]
        return [(machine, draw(times)) for machine in eligible]

    drawn = [[operation() for _ in range(draw(st.integers(1, length)))] for _ in range(draw(st.integers(1, jobs)))]
    if kind != "DRCFJSP-LE":
        return Instance.from_jobs("drawn", machines, drawn, workers if kind == "FJSSP-W" else 0)
    crews = [draw(subsets(workers)) for _ in range(machines)]
    efficiencies = st.sampled_from([0.5, 0.73, 1.0, 1.2])
    initial = [[draw(efficiencies) if worker in crew else None for crew in crews] for worker in range(workers)]
    rates = [draw(st.sampled_from([0.7, 0.9, 0.99, 1.0])) for _ in range(workers)]
    return Instance.from_jobs(
        "drawn", machines, drawn, Learning(initial, rates, 1.2, draw(st.sampled_from([1, 5.5, 1e6])))
    )


@st.composite
def curves(draw, has_workers, forgetting=True):
    """Every combination of a learning table's keys."""
    points = [((0, 1), (2, 0.7), (9, 0.4)), ((0.5, 0.9), (1, 0.5), (3, 1.3)), ((4, 2),)]
    keys = {"experience": ["time", "count"], "round_to": [None, None, 0.01, 0.5, 3]}
    keys["half_life"] = [None, None, 0.5, 40] if forgetting else [None]
    keys |= {"learner": ["pair", "worker", "machine"]} if has_workers else {"experience_unit": [None, 7]}
    if draw(st.integers(0, 3)):
        keys |= {"floor": [0, 0.5, 1]} | ({} if has_workers else {"exponent": [-0.1, -0.7, 0]})
    else:
        keys["curve"] = points
    return Curve(**{key: draw(st.sampled_from(values)) for key, values in keys.items()})


@st.composite
def learning_shops(draw, forgetting=True, **sizes):
    shop = draw(shops(("FJSP", "DRCFJSP-LE"), **sizes))
    return replace(shop, curve=draw(curves(shop.workers > 0, forgetting)))


@st.composite
def with_objectives(draw, instances):
    """An instance with due dates and rates, and an objective that it has the data for."""
    shop = extend(draw(instances), learning=False, due_dates=draw(st.sampled_from([0, 1.3, 3])), rates=True)
    names = st.sampled_from([name for name in OBJECTIVES if has_data(shop, name)])
    return shop, Objective.of(draw(names | st.dictionaries(names, st.sampled_from([0.25, 1, 3]), min_size=1)))


def random_solution(instance, random):
    sequence = [job for job, length in enumerate(instance.job_lengths) for _ in range(length)]
    random.shuffle(sequence)
    options = [random.choice(instance.options(job, sequence[:at].count(job))) for at, job in enumerate(sequence)]
    return Solution(sequence, [o.machine for o in options], [o.worker for o in options] if instance.workers else None)


def optimum(instance):
    """By exhaustive search."""
    decoder = Decoder(instance)
    sequences = set(permutations(job for job, length in enumerate(instance.job_lengths) for _ in range(length)))
    allocations = product(*(product(*job) for job in instance.all_options()))
    return min(decoder.makespan(decoder.solution(order, chosen)) for chosen in allocations for order in sequences)
