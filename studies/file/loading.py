"""From a study file to a `Study`. Every mistake is found here, before anything runs."""

import os
from collections.abc import Sequence
from pathlib import Path

from instances import catalogue
from instances.bounds.makespan import best_lower_bound
from instances.catalogue.best_found import best_found
from instances.errors import InputError, quote, unknown
from instances.model import Instance
from solver.budget import Budget
from solver.parameters.ranges import checked
from solver.registry import find_solver
from solver.schedules.objectives import MAKESPAN, Objective
from studies.file.document import Document
from studies.file.instance_lists import load_study_instances
from studies.file.ranges import table_levels
from studies.file.schema import BudgetTable, SolverTable, StudyFile, TuneTable
from studies.file.solver_tables import find_program, forbidding, given_params, program_of
from studies.file.tune_table import load_tuning
from studies.kinds.registry import count_runs
from studies.study import MAX_RUNS, Allowance, Contender, Reference, Study
from studies.tuning.budget import fewest_runs

_BUILT_IN = Path(__file__).parent.parent / "built_in"


def load_study(source: str | Path) -> Study:
    """Of a file without stages."""
    return study_of(read_study_file(source))


def read_study_file(source: str | Path) -> Document:
    """A TOML file, or a built-in study by name."""
    return Document.read(_locate(str(source)))


def study_of(document: Document) -> Study:
    file = document.validate(StudyFile, {"name": document.path.stem} | document.data)
    _check_kind(document, file)
    with document.at("objective"):
        objective = Objective.of(file.objective)
    contenders = _contenders(document, file, "solvers", ())
    baselines = _contenders(document, file, "baselines", contenders)
    allowances = _allowances(document, file.budget, contenders + baselines, objective)
    tuning, levels = None, {}
    if file.kind == "tune":
        contender, tuning = load_tuning(document, contenders[0], file.tune or TuneTable.model_validate({}))
        contenders = (contender,)
    if file.kind == "orthogonal" or (file.tune and file.tune.start_from_table):
        given = file.orthogonal.levels if file.orthogonal else {}
        levels = table_levels(document, contenders[0], given, tuning.space if tuning else None)
    instances, test_instances = load_study_instances(document, file)
    _check_unseen(document, instances, test_instances)
    _check_objectives(document, file, objective, instances + test_instances)
    _check_solvable(document, "solvers", contenders, instances + test_instances, objective)
    _check_solvable(document, "baselines", baselines, test_instances, objective)
    study = Study(
        name=file.name,
        kind=file.kind,
        seed=file.seed,
        repeats=file.repeats,
        instances=instances,
        test_instances=test_instances,
        allowances=allowances,
        contenders=contenders,
        baselines=baselines,
        references=_references(document, file, instances + test_instances, objective),
        levels=levels,
        tuning=tuning,
        timeout=file.timeout,
        report=file.report,
        text=document.text,
        folder=document.path.parent.absolute(),
        objective=objective,
        tradeoff=tuple(file.tradeoff),
        experiment=file.experiment,
    )
    _check_size(document, study)
    return study


def _locate(source: str) -> Path:
    built_in = {path.stem: path for path in _BUILT_IN.glob("*.toml")}
    if os.path.exists(source) and not os.path.isdir(source):
        return Path(source)
    if source in built_in:
        return built_in[source]
    if Path(source).suffix or os.sep in source:
        raise InputError(f"{source}: no such study file")
    raise InputError(f"no file is named {quote(source)}, and it is an {unknown('built-in study', source, built_in)}")


def _check_kind(document: Document, file: StudyFile) -> None:
    tabled = file.kind == "orthogonal" or bool(file.tune and file.tune.start_from_table)
    for key, allowed, needs in [
        ("tune", file.kind == "tune", 'kind = "tune"'),
        ("orthogonal", tabled, 'kind = "orthogonal", or tune.start_from_table = true'),
        ("test_instances", file.kind != "benchmark", 'kind = "tune" or "orthogonal"'),
        ("baselines", bool(file.test_instances), "test_instances, on which baselines are compared"),
    ]:
        if getattr(file, key) and not allowed:
            raise document.error(f"this needs {needs}", key)
    for key in ("solvers", "budget"):
        if file.kind != "benchmark" and len(getattr(file, key)) > 1:
            raise document.error(f"a study of kind {file.kind!r} takes exactly one", key, 1)


def _contenders(document: Document, file: StudyFile, key: str, others: Sequence[Contender]) -> tuple[Contender, ...]:
    contenders: list[Contender] = []
    taken = {f"{other.label} {suffix}" for other in others for suffix in ("tuned", "default", "table")}
    for index, table in enumerate(getattr(file, key)):
        contender = _contender(document, table, file, key, index)
        if contender.label in taken:
            raise document.error(f"two solvers are named {contender.label!r}; give each its own label", key, index)
        taken.add(contender.label)
        contenders.append(contender)
    return tuple(contenders)


def _contender(document: Document, table: SolverTable, file: StudyFile, *place: str | int) -> Contender:
    with document.at(*place, "command" if table.command else "name"), document.conditions_at(*place, "parameters"):
        solver = find_program(table, document.path.parent, file.timeout)
    with document.at(*place, "forbidden"):
        solver = forbidding(solver, table.forbidden)
    with document.at(*place, "params"):
        given = checked(solver.parameters, given_params(table.params, document.path.parent))
        if place[0] != "solvers" or document.data.get("kind") != "tune":  # a search finds an allowed configuration
            solver.configured(given)
    with document.at(*place, "objective"):
        objective = Objective.of(file.objective if table.objective is None else table.objective)
    return Contender(table.label or solver.name, solver, given, program_of(table), objective)


def _allowances(
    document: Document, tables: list[BudgetTable], known: Sequence[Contender], objective: Objective
) -> tuple[Allowance, ...]:
    allowances = []
    for index, table in enumerate(tables):
        with document.at("budget", index):
            budget = Budget(table.generations, table.evaluations, table.seconds)
            timed = next((contender for contender in known if contender.label == table.time_of), None)
            if table.time_of is not None:
                timed = timed or Contender(
                    table.time_of, find_solver(table.time_of, document.path.parent), objective=objective
                )
                if budget.seconds:
                    raise InputError("time_of goes with the generations or evaluations that the solver is timed for")
                timed.solver.check_budget(budget.unit)
            for contender in known:
                contender.solver.check_budget("seconds" if timed else budget.unit)
            allowances.append(Allowance(budget, timed))
    if len(set(map(str, allowances))) < len(allowances):
        raise document.error("one budget is given twice", "budget")
    return tuple(allowances)


def _check_unseen(document: Document, training: Sequence[Instance], test: Sequence[Instance]) -> None:
    by_content = {instance.fingerprint: instance.name for instance in training}
    for instance in test:
        if twin := by_content.get(instance.fingerprint):
            cause = f"{instance.name!r} is the training instance {twin!r}; a test needs instances the search never saw"
            raise document.error(cause, "test_instances")


def _check_objectives(document: Document, file: StudyFile, objective: Objective, instances: Sequence[Instance]) -> None:
    for key, named in [("objective", objective), *(("tradeoff", name) for name in file.tradeoff)]:
        with document.at(key):
            for instance in instances:
                Objective.of(named).check(instance)
    if file.use_best_found and objective != MAKESPAN:
        raise document.error(f"those are makespans, and no reference for {objective}", "use_best_found")


def _check_solvable(
    document: Document, key: str, contenders: Sequence[Contender], instances: Sequence[Instance], judged_by: Objective
) -> None:
    for index, contender in enumerate(contenders):
        if not contender.solver.gives_schedule and {judged_by, contender.objective} != {MAKESPAN}:
            raise document.error("the number that a command prints can only be a makespan", key, index, "result")
        for instance in instances:
            with document.at(key, index, "objective"):
                contender.objective.check(instance)
            if check := contender.solver.check_problem:
                with document.at(key, index, "name"):
                    check(instance, contender.objective)


def _references(
    document: Document, file: StudyFile, instances: Sequence[Instance], objective: Objective
) -> dict[str, Reference]:
    references = {}
    for instance in instances:
        entry = catalogue.identify(instance) if objective == MAKESPAN else None
        value, source = (entry.best_known, "published") if entry and entry.best_known else (None, "study")
        if file.use_best_found and (found := best_found(instance)):
            value, source = found, "found"
        references[instance.name] = Reference(value, source, best_lower_bound(instance))
    for name, value in file.references.items():
        if name not in references:
            raise document.error(unknown("instance", name, references), "references", name)
        references[name] = references[name]._replace(value=value, source="given")
    return references


def _check_size(document: Document, study: Study) -> None:
    if study.tuning and study.tuning.max_runs < fewest_runs(study):
        cause = f"{len(study.instances)} training instances need at least {fewest_runs(study)} runs"
        raise document.error(cause, "tune", "max_runs")
    if count_runs(study) > MAX_RUNS:
        raise document.error(f"the study has {count_runs(study):,} runs; the limit is {MAX_RUNS:,}", "repeats")
