"""The solvers, baselines and budgets of a study file."""

from collections.abc import Sequence

from instances.errors import InputError
from solver.budget import NO_BUDGET, Budget
from solver.criterion import Criterion
from solver.needs import Needs
from solver.parameters.ranges import checked
from solver.registry import find_solver
from studies.file.document import Document
from studies.file.schema import BudgetTable, SolverTable, StudyFile
from studies.file.solver_tables import check_cores, find_checker, find_program, given_params, program_of
from studies.kinds.registry import DEFAULT_KIND, KINDS
from studies.study import Contender, StudyBudget

_TEST_SUFFIXES = ("tuned", "default", "table")  # of a calibrated solver's labels in its test


def load_solvers(document: Document, file: StudyFile) -> tuple[Contender, ...]:
    """The `solvers` of `file`, which was read from `document`."""
    must_be_allowed = not KINDS[file.kind].repairs_forbidden
    return _contenders(document, file, "solvers", set(), must_be_allowed)


def load_baselines(document: Document, file: StudyFile, solvers: Sequence[Contender]) -> tuple[Contender, ...]:
    """The `baselines` of `file`, which was read from `document`. They will meet `solvers` in the test."""
    taken = {f"{solver.label} {suffix}" for solver in solvers for suffix in _TEST_SUFFIXES}
    return _contenders(document, file, "baselines", taken, must_be_allowed=True)


def load_start_label(document: Document, file: StudyFile, contenders: Sequence[Contender]) -> str | None:
    """The `start_label` of `file`. The `contenders` are its calibrated solver and then its baselines."""
    if file.start_label is None:
        return None
    if not file.test_instances:
        raise document.error("this needs test_instances, on which the start meets the winner", "start_label")
    solver, *baselines = contenders
    taken = [f"{solver.label} tuned", f"{solver.label} table", *(baseline.label for baseline in baselines)]
    if file.start_label in taken:
        raise document.error(f"two solvers are named {file.start_label!r}; give each its own label", "start_label")
    return file.start_label


def load_budgets(
    document: Document, file: StudyFile, contenders: Sequence[Contender], criterion: Criterion
) -> tuple[StudyBudget, ...]:
    """The budgets of `file`. Each of the `contenders` must be able to keep them."""
    if not file.budget and file.problem.needs_budget:  # a run that is timed may search until its time limit
        file = file.model_copy(update={"budget": [BudgetTable(seconds=file.timeout)]})
    if not file.budget:
        with document.at("budget"):
            for contender in contenders:
                contender.solver.check_budget(NO_BUDGET.unit)
        return (StudyBudget(NO_BUDGET),)
    budgets = []
    for index, table in enumerate(file.budget):
        with document.at("budget", index):
            budgets.append(_budget(document, table, contenders, criterion, file.limits()))
    if len(set(map(str, budgets))) < len(budgets):
        raise document.error("one budget is given twice", "budget")
    return tuple(budgets)


def _contenders(
    document: Document, file: StudyFile, key: str, taken: set[str], must_be_allowed: bool
) -> tuple[Contender, ...]:
    contenders = []
    for index, table in enumerate(getattr(file, key)):
        if table.results is None:
            contender = _contender(document, file, table, key, index)
            if must_be_allowed:
                with document.at(key, index, "params"):
                    contender.solver.configured(contender.given)
            contenders.append(contender)
            label = contender.label
        else:
            _check_reported(document, file, table, key, index)
            label = table.label or table.name
        if label in taken:
            raise document.error(f"two solvers are named {label!r}; give each its own label", key, index)
        taken.add(label)
    if key == "solvers" and not contenders:
        raise document.error("reported results need a solver to be compared with; add one that runs", key)
    return tuple(contenders)


def _check_reported(document: Document, file: StudyFile, table: SolverTable, key: str, index: int) -> None:
    """`studies.file.reported` reads the numbers, once the instances are known."""
    if key != "solvers" or file.kind != DEFAULT_KIND:
        cause = (
            "reported results belong among the solvers of a benchmark. To set a winner against them, put them into "
            "a later stage, or into a benchmark of its own for `shoptune compare`"
        )
        raise document.error(cause, key, index, "results")
    if others := sorted(table.model_fields_set - {"name", "label", "results"}):
        raise document.error("reported results are not run, so they take only a label", key, index, others[0])


def _contender(document: Document, file: StudyFile, table: SolverTable, *place: str | int) -> Contender:
    folder = document.path.parent
    if "checker" in table.model_fields_set:
        raise document.error("the checker is the study's; move this key above the first table", *place, "checker")
    for key in table.model_fields_set & {"opaque", "problem"}:
        raise document.error("this follows from the `format` of the instances", *place, key)
    table = table.model_copy(update=file.problem.program_keys | {"checker": file.checker})
    with document.at("checker"):
        checker = find_checker(table, folder, file.limits())
    program_key = "command" if table.command else "name"
    with document.at(*place, program_key), document.conditions_at(*place, "parameters"):
        solver = find_program(table, folder, file.limits(), checker)
    with document.at(*place, "cores"):
        check_cores(solver)
    with document.at(*place, "forbidden"):
        solver = solver.forbidding(table.forbidden)
    with document.at(*place, "params"):
        given = checked(solver.parameters, given_params(table.params, folder))
    with document.at(*place, "objective"):
        objective = file.objective_of(table.objective)
    return Contender(table.label or solver.name, solver, given, program_of(table), objective)


def _budget(
    document: Document, table: BudgetTable, contenders: Sequence[Contender], criterion: Criterion, limits: Needs
) -> StudyBudget:
    limit = Budget(table.generations, table.evaluations, table.seconds)
    unit = limit.unit
    timed = None
    if table.time_of is not None:
        timed = next((contender for contender in contenders if contender.label == table.time_of), None)
        if timed is None:
            solver = find_solver(table.time_of, document.path.parent).needing(limits)
            if solver.problem != (problem := criterion.problem.name):
                raise InputError(f"with {problem} instances, time_of must be the label of one of the study's solvers")
            timed = Contender(table.time_of, solver, objective=criterion.objective)
        if limit.seconds:
            raise InputError("time_of goes with the generations or evaluations that the solver is timed for")
        timed.solver.check_budget(limit.unit)
        unit = "seconds"
    for contender in contenders:
        contender.solver.check_budget(unit)
    return StudyBudget(limit, timed)
