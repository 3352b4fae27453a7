"""Annealing of a smooth makespan, by sweeps through the plan.

Read `cut` first, for the smooth makespan, and then `sweep`, for the moves. `search` repeats sweeps at one temperature,
and `cooling` lowers it.
"""
