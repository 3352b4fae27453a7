"""Tabu search on the critical path, for the makespan."""
