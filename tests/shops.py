"""Hypothesis strategies for instances of all three kinds, degenerate ones included; and their solutions."""

from itertools import permutations, product

from hypothesis import strategies as st

from instances.learning import Learning
from instances.model import Instance
from solver.decoding import Decoder, Solution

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
