"""Users' own solvers: a Python function, or a command in any language."""
