"""Iterated greedy: take one job out of the schedule, and put each of its operations back where it does least harm."""

from numba import njit


@njit
def put_back(decoder, chromosome, operation, length, after, tries):
    """Adds `operation` to the first `length` genes, behind the position `after`, in the best of some random ways."""
    best, best_value, best_place = chromosome.copy(), float("inf"), length
    for _ in range(tries):
        trial = chromosome.copy()
        place = after + 1 + decoder.randrange(length - after)
        for position in range(length, place, -1):
            trial.sequence[position] = trial.sequence[position - 1]
        trial.sequence[place] = decoder.job_of[operation]
        value = decoder.value(trial, length + 1)
        if value < best_value:
            best, best_value, best_place = trial, value, place
    chromosome.copy_from(best)
    return best_place
