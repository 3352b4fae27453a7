"""How a row of `results` gives a run's values, cost and ending: in Python, and as expressions of SQL."""

import json
import re
import sqlite3
from functools import cache

from solver.criterion import LARGEST_RPD, Criterion, rpd
from solver.fronts import hypervolume
from solver.needs import MEGABYTE
from solver.problems.problem import Problem
from solver.problems.registry import PROBLEMS
from solver.results import Ending, Outcome
from solver.schedules.objectives import HYPERVOLUME, Objective

ENDING = f"""
    CASE WHEN makespan NOT NULL THEN '{Ending.OK}'
    ELSE IFNULL((SELECT ending FROM endings WHERE endings.key = results.key), earlier_ending(algorithm, error)) END
"""
POINTS = "(SELECT points FROM fronts WHERE fronts.key = results.key)"
# The columns for `outcome_of`.
OUTCOME = f"{ENDING}, makespan, objectives, seconds, checked, cpu_seconds, instance_digest, {POINTS}"
EFFORT_COLUMNS = ("evaluations", "generations", "seconds", "busy_seconds", "cpu_seconds")  # the rest is in `usage`
CORES = "(SELECT cores FROM usage WHERE usage.key = results.key)"
PEAK_MEMORY_MB = f"(SELECT peak_memory / {MEGABYTE}.0 FROM usage WHERE usage.key = results.key)"
# Whether a run used clearly more cores than it had. The first test spares most runs the look-up.
_OVER = "cpu_seconds > 1.1 * busy_seconds * {} + 0.05"
OVERSUBSCRIBED = f"CASE WHEN {_OVER.format(1)} THEN IFNULL({_OVER.format(CORES)}, 0) ELSE 0 END"

# How the errors of releases up to 0.2 begin, after the solver's name where they have it. A solver's own error began
# with its place or its type, and a command's with its exit code.
_EARLIER_ERRORS = {
    Ending.REJECTED: r"rejected: ",
    Ending.TIMEOUT: r"(the target runner was )?stopped at the time limit",
    Ending.INVALID: (
        r"(the solver )?returned (an )?invalid |claims a makespan |gave \S+, which is not a finite"
        r"|the solver (claims|must return) |the checker rejects |for a checker that is a command"
        r"|the command's (schedule|result)|the command printed invalid |the cost that the target runner printed"
        r"|position \d+ of the solution|(sequence|machines|workers) must be \d+ whole"
    ),
}


def cost_sql(criterion: Criterion) -> str:
    """A result's cost. The text holds only identifiers and numbers: `Objective.stored` sees to that."""
    if criterion.is_timed:
        limited = f"{ENDING} IN ('{Ending.TIMEOUT}', '{Ending.MEMORY}')"
        penalty = criterion.cost_of_limit or "NULL"
        return f"CASE WHEN makespan NOT NULL THEN {criterion.objective} WHEN {limited} THEN {penalty} END"
    if criterion.objective.front:
        boxes = json.dumps(criterion.boxes).replace("'", "''")
        return f"(-hypervolume({POINTS}, json_extract('{boxes}', '$.\"' || instance_digest || '\"')))"
    if criterion.is_main_value:
        return f"({criterion.objective.sign} * makespan)"
    weights = json.dumps(dict(criterion.objective.weights))
    return f"cost_of('{criterion.problem.name}', '{weights}', makespan, objectives)"


def score_sql(criterion: Criterion) -> str:
    """A run's score, beside its `reference`."""
    cost = cost_sql(criterion)
    return f"MAX({-LARGEST_RPD}, MIN({cost}, {LARGEST_RPD}))" if criterion.is_plain else f"rpd({cost}, reference)"


def failed_sql(criterion: Criterion) -> str:
    """Whether the run with this `key` has failed."""
    return f"key IN (SELECT key FROM results WHERE makespan IS NULL AND {cost_sql(criterion)} IS NULL)"


def values_of(problem: Problem, main: float | None, others: str | None) -> dict[str, float]:
    """From the columns `makespan` and `objectives`."""
    if main is None:
        return {}
    return {problem.value_names[0]: main} | (json.loads(others) if others else {})


def outcome_of(
    criterion: Criterion,
    ending: str,
    main: float | None,
    others: str | None,
    seconds: float,
    checked: int,
    cpu_seconds: float,
    instance_digest: str,
    points: str | None,
) -> Outcome:
    """From the columns in `OUTCOME`. A front's hypervolume depends on the study, and so is not stored."""
    values = values_of(criterion.problem, main, others)
    if points:
        values[HYPERVOLUME] = hypervolume(json.loads(points), criterion.boxes.get(instance_digest))
    return Outcome(Ending(ending), values, seconds, bool(checked), cpu_seconds)


def pursued_objective(pursued: str | None) -> Objective:
    """From the column `pursued`."""
    return Objective.stored(json.loads(pursued) if pursued else None)


def add_functions(connection: sqlite3.Connection) -> None:
    """Those that the expressions call."""
    connection.create_function("cost_of", 4, _cost_of, deterministic=True)
    connection.create_function("earlier_ending", 2, _earlier_ending, deterministic=True)
    connection.create_function("hypervolume", 2, _hypervolume, deterministic=True)
    connection.create_function("rpd", 2, _rpd, deterministic=True)


def _cost_of(problem: str, weights: str, main: float | None, others: str | None) -> float | None:
    criterion = _criterion(problem, weights)
    return criterion.cost(Outcome(Ending.OK, values_of(criterion.problem, main, others)))


@cache
def _criterion(problem: str, weights: str) -> Criterion:
    return Criterion(PROBLEMS[problem], pursued_objective(weights))


def _earlier_ending(solver: str, error: str | None) -> str:
    cause = (error or "").removeprefix(f"{solver} ")
    for ending, start in _EARLIER_ERRORS.items():
        if re.match(start, cause) or re.match(start, error or ""):
            return ending.value
    return Ending.ERROR.value


def _hypervolume(points: str | None, box: str | None) -> float | None:
    return hypervolume(json.loads(points), json.loads(box) if box else None) if points else None


def _rpd(cost: float | None, reference: float | None) -> float | None:
    return None if cost is None or reference is None else rpd(cost, reference)
