"""Annealing of a smooth makespan, by sweeps through the plan."""
