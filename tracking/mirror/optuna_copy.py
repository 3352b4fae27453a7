"""The ledger's trials as an Optuna study in `optuna.db`, for optuna-dashboard and for Optuna's own plots.

Optuna takes the complete trial with the lowest value for the best. Values are measurements, and the lowest of many is
mostly luck. So the trials that measured better than the winner, or than the incumbent, are the pruned ones.
"""

import os
import sqlite3
from contextlib import closing, suppress
from datetime import datetime
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.orm import Session

from solver.keys import stable_hash
from solver.parameters.distributions import distribution
from tracking.ledger.reader import StoredTrial, StudyRecords
from tracking.mirror.optuna_page import Answers, explain, read_answers
from tracking.mirror.target import sqlite_uri
from tracking.workspace import Workspace

_STATES = {"complete": TrialState.COMPLETE, "dropped": TrialState.PRUNED, "failed": TrialState.FAIL}
_ATTRIBUTES = ("origin", "runs", "state_in_report", "identity", "signature")


class _CorrectableStorage(optuna.storages.RDBStorage):
    """A trial of ours may get more runs after it has ended. Optuna's own storage refuses to change it then."""

    def check_trial_is_updatable(self, trial_id: int, trial_state: TrialState) -> None:
        """Every trial is."""

    def set_trial_end(self, trial_id: int, ended: datetime) -> None:
        """Optuna takes the time of a correction for the trial's end, and has no call to put that right.

        If its private tables have changed, the timeline is only stretched.
        """
        with suppress(ImportError, AttributeError):
            from optuna.storages._rdb.models import TrialModel

            with Session(self.engine) as session, session.begin():
                session.get_one(TrialModel, trial_id).datetime_complete = ended


class _CopiedTrial(NamedTuple):
    """A trial as Optuna has it."""

    identity: str | None  # which trial of the ledger it is
    signature: str | None  # of its values
    has_value: bool
    state: TrialState

    def can_become(self, trial: dict[str, Any]) -> bool:
        """Optuna can change a trial's value, but cannot remove it, nor change its parameters."""
        if self.signature == trial["signature"]:
            return True
        return self.identity == trial["identity"] and not (self.has_value and trial["mean_rpd"] is None)


class OptunaCopy:
    def __init__(self, workspace: Workspace, records: StudyRecords) -> None:
        self._records = records
        self._storage = _open_storage(workspace)
        self._study = self._open_study()
        self._copied = [_as_copied(trial) for trial in self._study.get_trials(deepcopy=False)]
        self._change = -1
        self._answers: Answers | None = None

    def update(self) -> None:
        """Adds the trials that have ended, in order, and corrects those that have run again since."""
        study = self._records.study()
        answers = read_answers(self._records, study)
        if study.change == self._change and answers == self._answers:
            return
        space = study.definition.space
        ended: list[dict[str, Any]] = []
        for trial in map(StoredTrial._asdict, self._records.trials()):
            if trial["state"] == "running" or trial["number"] != len(ended):
                break
            signature = stable_hash(trial["uid"], trial["state"], trial["mean_rpd"], trial["runs"], space)
            identity = stable_hash(trial["uid"], space)
            ended.append(trial | {"identity": identity, "signature": signature, "state_in_report": trial["state"]})
        if len(ended) < len(self._copied) or not all(map(_CopiedTrial.can_become, self._copied, ended)):
            self._start_afresh()
        distributions = {name: distribution(described) for name, described in space.items()}
        leader = _leader(ended, answers)
        try:
            self._copy(ended, leader, distributions)
        except UpdateFinishedTrialError:  # this Optuna no longer asks `check_trial_is_updatable`
            self._start_afresh()
            self._copy(ended, leader, distributions)
        if best := study.summary.get("best"):
            self._study.set_user_attr("winner", best)
        explain(self._storage, self._study_id(), answers, leader["number"] if leader else None)
        self._change = study.change
        self._answers = answers

    def _start_afresh(self) -> None:
        optuna.delete_study(study_name=self._records.name, storage=self._storage)
        self._study = self._open_study()
        self._copied = []

    def _copy(
        self, ended: list[dict[str, Any]], leader: dict[str, Any] | None, distributions: dict[str, BaseDistribution]
    ) -> None:
        for number, trial in enumerate(ended):
            state = _state(trial, leader)
            copied = _CopiedTrial(trial["identity"], trial["signature"], trial["mean_rpd"] is not None, state)
            if number == len(self._copied):
                self._study.add_trial(_frozen(trial, state, distributions))
                self._copied.append(copied)
            elif self._copied[number] != copied:
                self._correct(trial, state)
                self._copied[number] = copied

    def _correct(self, trial: dict[str, Any], state: TrialState) -> None:
        """The signature comes last, so a correction that was killed is made again."""
        row = self._storage.get_trial_id_from_study_id_trial_number(self._study_id(), trial["number"])
        values = None if trial["mean_rpd"] is None else [trial["mean_rpd"]]
        self._storage.set_trial_state_values(row, state, values)
        self._storage.set_trial_end(row, datetime.fromtimestamp(trial["ended"]))
        if self._copied[trial["number"]].signature != trial["signature"]:
            for name in ("runs", "state_in_report", "signature"):
                self._storage.set_trial_user_attr(row, name, trial[name])

    def _study_id(self) -> int:
        return self._storage.get_study_id_from_name(self._records.name)

    def _open_study(self) -> optuna.Study:
        study = optuna.create_study(storage=self._storage, study_name=self._records.name, load_if_exists=True)
        study.set_metric_names(["mean_rpd"])
        return study


def _open_storage(workspace: Workspace) -> _CorrectableStorage:
    with workspace.lock("optuna"):
        if not workspace.optuna.exists():
            draft = workspace.folder / "optuna.db.new"
            for leftover in [*workspace.folder.glob("optuna.db.new*"), *workspace.folder.glob("optuna.db-*")]:
                leftover.unlink()
            optuna.storages.RDBStorage(sqlite_uri(draft)).engine.dispose()
            with closing(sqlite3.connect(draft)) as connection:
                connection.execute("PRAGMA journal_mode = WAL")
            os.replace(draft, workspace.optuna)
        return _CorrectableStorage(sqlite_uri(workspace.optuna), {"connect_args": {"timeout": 60}})


def _as_copied(trial: FrozenTrial) -> _CopiedTrial:
    signature = trial.user_attrs.get("signature") if trial.state.is_finished() else None
    return _CopiedTrial(trial.user_attrs.get("identity"), signature, trial.value is not None, trial.state)


def _leader(ended: list[dict[str, Any]], answers: Answers) -> dict[str, Any] | None:
    """The trial that Optuna is to take for the best."""
    leaders = (ended[number] for number in answers.leaders if number < len(ended))
    return next((trial for trial in leaders if trial["mean_rpd"] is not None), None)


def _state(trial: dict[str, Any], leader: dict[str, Any] | None) -> TrialState:
    if leader is None or trial["mean_rpd"] is None:
        return _STATES[trial["state"]]
    # Of equal values, Optuna takes the first.
    if (trial["mean_rpd"], trial["number"]) < (leader["mean_rpd"], leader["number"]):
        return TrialState.PRUNED
    return TrialState.COMPLETE


def _frozen(trial: dict[str, Any], state: TrialState, distributions: dict[str, BaseDistribution]) -> FrozenTrial:
    frozen = optuna.trial.create_trial(
        state=state,
        value=trial["mean_rpd"],
        params=trial["params"],
        distributions={name: distributions[name] for name in trial["params"]},
        user_attrs={name: trial[name] for name in _ATTRIBUTES},
    )
    frozen.datetime_start, frozen.datetime_complete = (datetime.fromtimestamp(trial[at]) for at in ("started", "ended"))
    return frozen
