"""The references that a study had when it finished before, so that its earlier RPDs can be had again."""

import json
from typing import NamedTuple

from solver.keys import stable_hash
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import Definition

# The moments of which the ledger keeps them:
_LAST_END = "last end"  # before the study was last started
_BEFORE_MOVE = "before move"  # the last end that was followed by one with other references


class Move(NamedTuple):
    """An instance's reference at two ends of a study, as costs."""

    instance: str
    before: float
    now: float


def movable_references(records: StudyRecords) -> dict[str, float]:
    """The study's references, without those that a search has set for itself. Only another search has others."""
    definition = records.definition()
    references = records.references()
    for name in definition.instances if definition.search else ():
        if definition.references[name].value is None:
            references.pop(name, None)
    return {name: references[name] for name in definition.all_instances if name in references}


def keep_references(records: StudyRecords) -> None:
    """Call this before a finished study starts again."""
    definition = records.definition()
    kept = {name: [_meaning(definition, name), cost] for name, cost in movable_references(records).items()}
    records.query("INSERT OR REPLACE INTO earlier_references VALUES (?, ?, ?)", _LAST_END, json.dumps(kept))


def note_moves(records: StudyRecords) -> list[Move]:
    """Call this as a study finishes. Returns the references that have moved, unless the user has put them back."""
    given = {name for name, known in records.definition().references.items() if known.source == "given"}
    before = _kept(records, _LAST_END)
    put_back = {name: cost for name, cost in _kept(records, _BEFORE_MOVE).items() if name in given}
    moves = [
        Move(name, before[name], now)
        for name, now in movable_references(records).items()
        if before.get(name, now) != now and put_back.get(name) != now
    ]
    if moves:
        copy = "SELECT study, ?2, kept FROM earlier_references WHERE study = ?1 AND moment = ?3"
        records.query(f"INSERT OR REPLACE INTO earlier_references {copy}", _BEFORE_MOVE, _LAST_END)
    return moves


def previous_references(records: StudyRecords) -> dict[str, float]:
    """Those before they last moved; or, while the study is unfinished, those of its last end."""
    return _kept(records, _BEFORE_MOVE if records.study().state == "finished" else _LAST_END)


def _kept(records: StudyRecords, moment: str) -> dict[str, float]:
    """Only those that still mean the same."""
    found = records.query("SELECT kept FROM earlier_references WHERE study = ? AND moment = ?", moment).fetchone()
    kept = json.loads(found["kept"]) if found else {}
    definition = records.definition()
    instances = definition.all_instances
    return {
        name: cost
        for name, (meaning, cost) in kept.items()
        if name in instances and meaning == _meaning(definition, name)
    }


def _meaning(definition: Definition, instance: str) -> str:
    """A reference says nothing of another objective, or of another instance under the same name."""
    digest = definition.instances.get(instance) or definition.test_instances[instance]
    boxes = [definition.box_of(instance)] if definition.objective.front else []
    return stable_hash(digest, definition.objective.weights, *boxes)
