"""A user's copies of the built-in neighbourhoods and of tournaments. They draw the same random numbers."""

from shoptune import Integer, tunable


def offering(decoder, chromosome, counts_machines):
    """A random operation that could take another worker, or machine. The shop must have many."""
    while True:
        operation = decoder.randrange(decoder.operations)
        if counts_machines and len(decoder.eligible_machines(operation)) > 1:
            return operation
        if len(decoder.eligible_workers(operation, chromosome.machines[operation])) > 1:
            return operation


def my_exchange(decoder, chromosome, params):
    jobs = chromosome.sequence
    first = decoder.randrange(decoder.operations)
    second = decoder.randrange(decoder.operations)
    while jobs[second] == jobs[first]:
        second = decoder.randrange(decoder.operations)
    jobs[first], jobs[second] = jobs[second], jobs[first]


def my_replace(decoder, chromosome, params):
    operation = offering(decoder, chromosome, True)
    present = best = chromosome.machines[operation]
    for machine in decoder.eligible_machines(operation):
        if machine != present and (
            best == present or decoder.basic_time(operation, machine) < decoder.basic_time(operation, best)
        ):
            best = machine
    workers = decoder.eligible_workers(operation, best)
    index = decoder.randrange(len(workers) - (best == present))
    if best == present and workers[index] >= chromosome.workers[operation]:
        index += 1
    chromosome.machines[operation] = best
    chromosome.workers[operation] = workers[index]


def my_change(decoder, chromosome, params):
    operation = offering(decoder, chromosome, False)
    machine = chromosome.machines[operation]
    present = chromosome.workers[operation]
    least = 1e300
    for worker in decoder.eligible_workers(operation, machine):
        if worker != present and decoder.duration(operation, machine, worker) < least:
            least = decoder.duration(operation, machine, worker)
            chromosome.workers[operation] = worker


@tunable(rivals=Integer(1, 10, default=8))
def my_tournament(decoder, values, params):
    winner = decoder.randrange(len(values))
    for _ in range(params["rivals"] - 1):
        rival = decoder.randrange(len(values))
        if values[rival] < values[winner]:
            winner = rival
    return winner
