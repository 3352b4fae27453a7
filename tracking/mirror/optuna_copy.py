"""The ledger's trials as an Optuna study in `optuna.db`, for optuna-dashboard and for Optuna's own plots."""

import os
import sqlite3
from contextlib import closing
from datetime import datetime
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from solver.parameters.distributions import distribution
from solver.runs import stable_hash
from tracking.ledger.definition import DefinitionView
from tracking.ledger.reader import StudyRecords
from tracking.mirror.target import sqlite_uri
from tracking.workspace import Workspace

_STATES = {"complete": TrialState.COMPLETE, "dropped": TrialState.PRUNED, "failed": TrialState.FAIL}


class _CorrectableStorage(optuna.storages.RDBStorage):
    """A trial of ours may get more runs after it has ended. Optuna's own storage refuses to change it then."""

    def check_trial_is_updatable(self, trial_id: int, trial_state: TrialState) -> None:
        """Every trial is."""


class _CopiedTrial(NamedTuple):
    """A trial as Optuna has it."""

    identity: str | None  # which trial of the ledger it is
    signature: str | None  # of its values
    has_value: bool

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

    def update(self) -> None:
        """Adds the trials that have ended, in order, and corrects those that have run again since."""
        header = self._records.header()
        if header["change"] == self._change:
            return
        space = DefinitionView.of(header["definition"]).space
        ended: list[dict[str, Any]] = []
        for trial in self._records.trials():
            if trial["state"] == "running" or trial["number"] != len(ended):
                break
            signature = stable_hash(trial["uid"], trial["state"], trial["mean_rpd"], space)
            ended.append(trial | {"identity": stable_hash(trial["uid"], space), "signature": signature})
        if len(ended) < len(self._copied) or not all(map(_CopiedTrial.can_become, self._copied, ended)):
            optuna.delete_study(study_name=self._records.name, storage=self._storage)
            self._study = self._open_study()
            self._copied = []
        distributions = {name: distribution(described) for name, described in space.items()}
        for number, trial in enumerate(ended):
            copied = _CopiedTrial(trial["identity"], trial["signature"], trial["mean_rpd"] is not None)
            if number == len(self._copied):
                self._study.add_trial(_frozen(trial, distributions))
                self._copied.append(copied)
            elif self._copied[number].signature != copied.signature:
                self._correct(trial)
                self._copied[number] = copied
        if best := header["summary"].get("best"):
            self._study.set_user_attr("winner", best)
        self._change = header["change"]

    def _correct(self, trial: dict[str, Any]) -> None:
        """The signature comes last, so a correction that was killed is made again."""
        study = self._storage.get_study_id_from_name(self._records.name)
        row = self._storage.get_trial_id_from_study_id_trial_number(study, trial["number"])
        values = None if trial["mean_rpd"] is None else [trial["mean_rpd"]]
        self._storage.set_trial_state_values(row, _STATES[trial["state"]], values)
        for name in ("runs", "signature"):
            self._storage.set_trial_user_attr(row, name, trial[name])

    def _open_study(self) -> optuna.Study:
        study = optuna.create_study(storage=self._storage, study_name=self._records.name, load_if_exists=True)
        study.set_metric_names(["mean_rpd"])
        return study


def _open_storage(workspace: Workspace) -> optuna.storages.RDBStorage:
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
    return _CopiedTrial(trial.user_attrs.get("identity"), signature, trial.value is not None)


def _frozen(trial: dict[str, Any], distributions: dict[str, BaseDistribution]) -> FrozenTrial:
    frozen = optuna.trial.create_trial(
        state=_STATES[trial["state"]],
        value=trial["mean_rpd"],
        params=trial["params"],
        distributions={name: distributions[name] for name in trial["params"]},
        user_attrs={name: trial[name] for name in ("origin", "runs", "identity", "signature")},
    )
    frozen.datetime_start, frozen.datetime_complete = (datetime.fromtimestamp(trial[at]) for at in ("started", "ended"))
    return frozen
