"""GA-VNS with one more neighbourhood, which moves only operations that hold up the makespan."""

from shoptune import Real, tunable, variant


def move_gene(sequence, source, target):
    """The genes between the two positions close the gap."""
    job = sequence[source]
    step = 1 if target > source else -1
    for position in range(source, target, step):
        sequence[position] = sequence[position + step]
    sequence[target] = job


def pick(decoder, ids):
    return ids[decoder.randrange(len(ids))]


@tunable(overtaking=Real(0, 1, default=0.5))
def critical_move(decoder, chromosome, params):
    """An operation on the critical path overtakes the one that it waits for, or gets another machine and worker."""
    path = decoder.critical_path(chromosome)
    step = decoder.randrange(len(path))
    operation = path[step]
    if decoder.random() >= params["overtaking"]:
        machine = pick(decoder, decoder.eligible_machines(operation))
        chromosome.machines[operation] = machine
        chromosome.workers[operation] = pick(decoder, decoder.eligible_workers(operation, machine))
    elif step > 0 and decoder.job_of[path[step - 1]] != decoder.job_of[operation]:
        positions = decoder.positions(chromosome)
        move_gene(chromosome.sequence, positions[operation], positions[path[step - 1]])


critical_ga_vns = variant("ga-vns", neighbourhoods=[..., critical_move])
