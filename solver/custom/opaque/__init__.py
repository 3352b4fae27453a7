"""Solvers and checkers for instances that shoptune does not read."""
