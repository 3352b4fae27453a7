"""What to run and what it means: benchmark, orthogonal table, Optuna; statistics, plots, report."""
