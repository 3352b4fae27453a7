"""How good runs were before their end: convergence, and the time to reach a target."""
