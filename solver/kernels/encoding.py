"""From the article's encoding, with the instance's own ids, to genes."""

import numpy as np

from solver.compiler.compiling import entry, inlined
from solver.kernels.allocation import NONE, choice_on, skill_of
from solver.kernels.decoder import DecoderState, makespan
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop


@inlined
def _rank_of(ids: np.ndarray, wanted: int) -> int:
    """Our number for one of the instance's ids. Unused ids are left out, so it is never above the id."""
    rank = min(wanted, len(ids) - 1)
    while rank >= 0 and ids[rank] > wanted:
        rank -= 1
    return rank if rank >= 0 and ids[rank] == wanted else NONE


@entry
def encode(
    shop: Shop, decoding: DecoderState, positions: np.ndarray, genes: Genes, has_workers: bool
) -> tuple[float, int, int]:
    """Fills `genes` and returns (makespan, NONE, NONE), or the row and position of the first illegal gene."""
    for job in range(len(decoding.upcoming)):
        decoding.upcoming[job] = shop.job_start[job]
    for position in range(positions.shape[1]):
        job = positions[SEQUENCE, position]
        if not 0 <= job < len(decoding.upcoming) or decoding.upcoming[job] == shop.job_start[job + 1]:
            return 0.0, SEQUENCE, position
        operation = decoding.upcoming[job]
        decoding.upcoming[job] += 1
        choice = choice_on(shop, operation, _rank_of(shop.machine_ids, positions[MACHINES, position]))
        if choice == NONE:
            return 0.0, MACHINES, position
        skill = shop.skill_start[choice]
        if has_workers:
            skill = skill_of(shop, choice, _rank_of(shop.worker_ids, positions[WORKERS, position]))
        if skill == NONE:
            return 0.0, WORKERS, position
        genes[SEQUENCE, position] = job
        genes[MACHINES, operation] = choice
        genes[WORKERS, operation] = skill
    return makespan(shop, decoding, genes), NONE, NONE
