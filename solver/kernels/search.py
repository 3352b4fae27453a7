"""What every operator works with, and the one way to spend an evaluation."""

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import Struct
from solver.kernels.decoder import DecoderState
from solver.kernels.meter import Meter, count
from solver.kernels.objectives import objective_value
from solver.kernels.randomness import Random, new_random
from solver.kernels.shop import GENE, Genes, Shop
from solver.schedules.objectives.definition import Scoring


class Scratch(Struct):
    job_marks: np.ndarray
    job_keys: np.ndarray
    job_heap: np.ndarray
    own_order: np.ndarray  # operations by position, in one parent
    other_order: np.ndarray  # and in the other


class Search(Struct):
    shop: Shop
    decoding: DecoderState
    scoring: Scoring
    meter: Meter
    scratch: Scratch
    random: Random


def new_search(shop: Shop, decoding: DecoderState, scoring: Scoring, meter: Meter, seed: int) -> Search:
    jobs = len(shop.job_start) - 1
    operations = len(shop.choice_start) - 1
    by_position = np.zeros(operations + 1, GENE), np.zeros(operations + 1, GENE)
    scratch = Scratch(np.zeros(jobs, np.uint8), np.zeros((jobs, 2)), np.zeros(jobs, np.int64), *by_position)
    return Search(shop, decoding, scoring, meter, scratch, new_random(seed))


@inlined
def evaluate(search: Search, genes: Genes) -> float:
    """The objective's value. The searches call it the makespan, whichever it is."""
    value = objective_value(search.shop, search.decoding, search.scoring, genes)
    count(search.meter, genes, value)
    return value
