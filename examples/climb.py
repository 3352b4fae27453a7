"""A solver in Python. Try it: shoptune run examples/python_solver.toml"""

from random import Random

from shoptune import Decoder, Real, tunable


@tunable(reassign=Real(0, 1, default=0.5))
def climb(instance, params, budget, seed):
    """Hill climbing: move one operation in the sequence, or give it another machine and worker."""
    random, decoder, options = Random(seed), Decoder(instance), instance.all_options()
    sequence = [job for job, operations in enumerate(options) for _ in operations]
    random.shuffle(sequence)
    chosen, best = [[random.choice(offered) for offered in job] for job in options], float("inf")
    while decoder.within(budget):
        new_sequence, new_chosen = sequence[:], [job[:] for job in chosen]
        if random.random() < params["reassign"]:
            job = random.randrange(instance.jobs)
            step = random.randrange(len(options[job]))
            new_chosen[job][step] = random.choice(options[job][step])
        else:
            new_sequence.insert(random.randrange(len(sequence)), new_sequence.pop(random.randrange(len(sequence))))
        if (value := decoder.value(decoder.solution(new_sequence, new_chosen))) <= best:
            sequence, chosen, best = new_sequence, new_chosen, value
    return decoder.solution(sequence, chosen)
