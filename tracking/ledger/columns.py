"""The names of the columns in a table of runs."""

from solver.schedules.objectives import OBJECTIVES

COLUMNS = [
    *("run", "stage", "solver", "algorithm", "instance", "repeat", "seed", "trial", "status"),
    *("makespan", "reference", "reference_source", "rpd", "lower_bound", "budget", "evaluations", "generations"),
    *("seconds", "busy_seconds", "cpu_seconds", "started", "node", "cpu", "error", "key"),
]
# A solver's parameter may have one of these names. In the export it keeps it; until then it ends in PARAMETER.
LATER_COLUMNS = ["objective", "value", "checked", "version", *(name for name in OBJECTIVES if name != "makespan")]
# The budget in numbers, for the analysis. The export leaves these out; a parameter may have their names too.
BUDGET_COLUMNS = ["budget_unit", "budget_amount"]
