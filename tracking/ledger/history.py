"""The earlier versions of a study's solvers. Their rows have left the study, but are still in the ledger."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from tracking.ledger.reader import StudyRecords

_LATEST = 2**62  # as the change of a row that has not yet been dropped for good
_GROUPS = f"""
    SELECT label, algorithm, algorithm_version, params, pursued, checked, stage, instance, instance_digest,
    standing = 'current', IIF(standing = 'stale', change, {_LATEST}), trial, json_group_array(runs.id)
    FROM runs CROSS JOIN results USING (key)
    WHERE study = ?1 AND (stage IN (SELECT value FROM json_each(?2)) OR (?3 AND trial IS NULL AND stage != ?4))
    GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12 ORDER BY MIN(runs.id)
"""


class Variant(NamedTuple):
    """A solver's code and settings."""

    algorithm: str
    version: str
    params: str  # JSON, with sorted keys
    pursued: str | None  # JSON: the weights of its objective; None for the makespan

    @classmethod
    def of(cls, algorithm: str, version: str, params: dict[str, Any], pursued: dict[str, float] | None) -> "Variant":
        """With `params` and `pursued` in a form that can be compared."""
        weights = json.dumps(pursued, sort_keys=True) if pursued else None
        return cls(algorithm, version, json.dumps(params, sort_keys=True), weights)


class RunGroup(NamedTuple):
    """The rows of one variant on one instance, which are in the study or have left it together."""

    label: str
    variant: Variant
    checked: bool
    stage: str
    instance: str
    digest: str
    is_current: bool
    left: int  # the number of the write that dropped them; larger is later
    ids: list[int]


def run_groups(records: StudyRecords, stages: Sequence[str], all_stages_but: str | None = None) -> list[RunGroup]:
    """All rows that the study in `records` has ever had in these `stages`.

    With `all_stages_but`, also those of any other stage than that one, unless they belong to a trial.
    """
    groups = []
    for row in records.query(_GROUPS, json.dumps(list(stages)), all_stages_but is not None, all_stages_but):
        label, algorithm, version, params, pursued, checked, stage, instance, digest, is_current, left, _, ids = row
        variant = Variant.of(algorithm, version, json.loads(params), json.loads(pursued or "null"))
        groups.append(
            RunGroup(label, variant, bool(checked), stage, instance, digest, bool(is_current), left, json.loads(ids))
        )
    return groups


def previous(groups: Sequence[RunGroup], declared: Collection[Variant]) -> list[RunGroup]:
    """The `groups` that the last edit of a solver dropped. `declared` are the study's solvers now, run or not."""
    present = {*declared, *(group.variant for group in groups if group.is_current)}
    gone = [group for group in groups if group.variant not in present]
    last = max((group.left for group in gone), default=0)
    return [group for group in gone if group.left == last]


def of_version(groups: Sequence[RunGroup], version: str) -> list[RunGroup]:
    """The `groups` with this `version` of a solver's code, as each label last had them."""
    chosen = [group for group in groups if group.variant.version == version]
    last: dict[str, tuple[bool, int]] = {}
    for group in chosen:
        last[group.label] = max(last.get(group.label, (False, 0)), (group.is_current, group.left))
    return [group for group in chosen if (group.is_current, group.left) == last[group.label]]
