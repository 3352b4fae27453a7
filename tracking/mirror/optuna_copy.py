"""The ledger's trials as an Optuna study in `optuna.db`, for optuna-dashboard and for Optuna's own plots."""

import os
import sqlite3
from contextlib import closing
from datetime import datetime
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from solver.distributions import distribution
from solver.runs import stable_hash
from tracking.ledger.reader import StudyRecords
from tracking.mirror.target import sqlite_uri
from tracking.workspace import Workspace

_STATES = {"complete": TrialState.COMPLETE, "dropped": TrialState.PRUNED, "failed": TrialState.FAIL}


class OptunaCopy:
    def __init__(self, workspace: Workspace, records: StudyRecords) -> None:
        self._records = records
        self._storage = _open_storage(workspace)
        self._study = self._open_study()
        stored = self._study.get_trials(deepcopy=False)
        self._held = [trial.user_attrs.get("signature") if trial.state.is_finished() else None for trial in stored]

    def update(self) -> None:
        """Adds the trials that have ended, in order. Optuna cannot change one, so a difference starts the copy anew."""
        space = self._records.header()["definition"]["space"]
        ended: list[dict[str, Any]] = []
        for trial in self._records.trials():
            if trial["state"] == "running" or trial["number"] != len(ended):
                break
            ended.append(trial | {"signature": stable_hash(trial["uid"], trial["state"], trial["mean_rpd"], space)})
        if [trial["signature"] for trial in ended[: len(self._held)]] != self._held:
            optuna.delete_study(study_name=self._records.name, storage=self._storage)
            self._study, self._held = self._open_study(), []
        distributions = {name: distribution(described) for name, described in space.items()}
        for trial in ended[len(self._held) :]:
            self._study.add_trial(_frozen(trial, distributions))
            self._held.append(trial["signature"])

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
        return optuna.storages.RDBStorage(sqlite_uri(workspace.optuna), {"connect_args": {"timeout": 60}})


def _frozen(trial: dict[str, Any], distributions: dict[str, BaseDistribution]) -> FrozenTrial:
    frozen = optuna.trial.create_trial(
        state=_STATES[trial["state"]],
        value=trial["mean_rpd"],
        params=trial["params"],
        distributions=distributions,
        user_attrs={name: trial[name] for name in ("origin", "runs", "signature")},
    )
    frozen.datetime_start, frozen.datetime_complete = (datetime.fromtimestamp(trial[at]) for at in ("started", "ended"))
    return frozen
