"""From the article's encoding, with the instance's own ids, to genes."""

import numpy as np

from solver.kernels.allocation import NONE, choice_on, hand_of
from solver.kernels.compiling import entry, inlined
from solver.kernels.decoder import Floor, makespan
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop


@inlined
def _rank_of(ids: np.ndarray, wanted: int) -> int:
    """Our number for one of the instance's ids. Unused ids are left out, so it is never above the id."""
    rank = min(wanted, len(ids) - 1)
    while rank >= 0 and ids[rank] > wanted:
        rank -= 1
    return rank if rank >= 0 and ids[rank] == wanted else NONE


@entry
def encode(shop: Shop, floor: Floor, positions: np.ndarray, genes: Genes, has_workers: bool) -> tuple[float, int, int]:
    """Fills `genes` and returns (makespan, NONE, NONE), or the row and position of the first illegal gene."""
    for job in range(len(floor.upcoming)):
        floor.upcoming[job] = shop.job_start[job]
    for position in range(positions.shape[1]):
        job = positions[SEQUENCE, position]
        if not 0 <= job < len(floor.upcoming) or floor.upcoming[job] == shop.job_start[job + 1]:
            return 0.0, SEQUENCE, position
        operation = floor.upcoming[job]
        floor.upcoming[job] += 1
        choice = choice_on(shop, operation, _rank_of(shop.machine_ids, positions[MACHINES, position]))
        if choice == NONE:
            return 0.0, MACHINES, position
        hand = shop.hand_start[choice]
        if has_workers:
            hand = hand_of(shop, choice, _rank_of(shop.worker_ids, positions[WORKERS, position]))
        if hand == NONE:
            return 0.0, WORKERS, position
        genes[SEQUENCE, position], genes[MACHINES, operation], genes[WORKERS, operation] = job, choice, hand
    return makespan(shop, floor, genes), NONE, NONE
