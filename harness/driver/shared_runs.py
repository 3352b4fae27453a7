"""Saying when a user's solver is answered with runs that it made under other names."""

from collections import defaultdict
from sqlite3 import Connection

from studies.study import Study
from tracking.ledger.reader import StudyRecords, study_names


def name_cautions(ledger: Connection, study: Study) -> list[str]:
    """A warning, if `study` has an instance whose content it, or a study in `ledger`, knows under other names.

    Such instances share their runs. That is wrong only for a solver that reads names, and we cannot see into all.
    """
    solvers = [contender.solver for contender in study.contenders + study.baselines]
    unknown = {solver.version: solver.name for solver in solvers if not solver.built_in and not solver.reads_names}
    if not unknown:
        return []
    known_as: dict[str, set[tuple[str, str]]] = defaultdict(set)  # names and editions, by digest
    for instance in study.all_instances:
        known_as[instance.digest].add((instance.name, instance.edition))
    for name in study_names(ledger):
        records = StudyRecords(ledger, name)
        definition = records.definition()
        if any(solver.version in unknown for solver in definition.all_solvers):
            for instance_name, digest in definition.all_instances.items():
                if digest in known_as:
                    known_as[digest].add((instance_name, records.edition(instance_name)))
    shared = [instance.name for instance in study.all_instances if len(known_as[instance.digest]) > 1]
    if not shared:
        return []
    return [
        f"The runs on {', '.join(shared)} are shared with an instance that differs only in names. If the results of "
        f"{' or '.join(unknown.values())} depend on names, add `reads_names = true` to its table."
    ]
