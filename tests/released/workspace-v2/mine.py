import shoptune


def solve(instance, params, budget, seed):
    jobs = [job for job, length in enumerate(instance.job_lengths) for _ in range(length)]
    firsts = [[instance.options(job, k)[0] for k in range(n)] for job, n in enumerate(instance.job_lengths)]
    return shoptune.Decoder(instance).solution(jobs, firsts)
