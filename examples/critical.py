"""GA-VNS with one more neighbourhood, which moves only the operations that hold up the makespan."""

from shoptune import Integer, tunable, variant


def pick(decoder, ids):
    return ids[decoder.randrange(len(ids))]


def move_gene(sequence, source, target):
    step = 1 if target > source else -1
    for at in range(source, target, step):
        sequence[at], sequence[at + step] = sequence[at + step], sequence[at]


@tunable(tries=Integer(1, 10, default=3))
def critical_move(decoder, chromosome, params):
    """A critical operation takes the quickest of some random options, and another place within its job."""
    operation = pick(decoder, decoder.critical_path(chromosome))
    least = float("inf")
    for _ in range(params["tries"]):
        machine = pick(decoder, decoder.eligible_machines(operation))
        worker = pick(decoder, decoder.eligible_workers(operation, machine))
        if decoder.duration(operation, machine, worker) < least:
            least = decoder.duration(operation, machine, worker)
            chromosome.machines[operation] = machine
            chromosome.workers[operation] = worker

    positions = decoder.positions(chromosome)
    job = decoder.job_of[operation]
    is_first = operation == decoder.first_operation[job]
    is_last = operation == decoder.first_operation[job + 1] - 1
    low = 0 if is_first else positions[operation - 1] + 1
    high = decoder.operations if is_last else positions[operation + 1]
    move_gene(chromosome.sequence, positions[operation], low + decoder.randrange(high - low))


critical_ga_vns = variant("ga-vns", neighbourhoods=[..., critical_move])
