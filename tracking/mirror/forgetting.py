"""Taking a deleted study out of the workspace's own mirrors."""

import sqlite3
import time
from contextlib import closing

from tracking.mirror.mlflow.entries import STUDY
from tracking.mirror.target import sqlite_uri
from tracking.workspace import Workspace

_OF_STUDY = f"run_uuid IN (SELECT run_uuid FROM tags WHERE key = '{STUDY}' AND value = :study)"
_ACTIVE = "SELECT experiment_id FROM runs WHERE lifecycle_stage = 'active'"
_WAIT_SECONDS = 60


def forget_in_mlflow(workspace: Workspace, study_uid: str) -> None:
    """Marks the study's runs as deleted, as MLflow itself would, but in bulk.

    An experiment that is left empty goes too, under another name: restoring it for a new study would bring them back.
    """
    if not workspace.mlflow.is_file():
        return
    values = {"study": study_uid, "now": int(time.time() * 1000)}
    with closing(sqlite3.connect(workspace.mlflow, timeout=_WAIT_SECONDS)) as store, store:
        store.execute(f"UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = :now WHERE {_OF_STUDY}", values)
        store.execute(
            "UPDATE experiments SET lifecycle_stage = 'deleted', last_update_time = :now, "
            "name = name || ' (deleted ' || :study || ')' "
            f"WHERE experiment_id IN (SELECT experiment_id FROM runs WHERE {_OF_STUDY}) "
            f"AND experiment_id NOT IN ({_ACTIVE}) AND experiment_id != 0",
            values,
        )


def forget_in_optuna(workspace: Workspace, study: str) -> None:
    """Deletes the Optuna study of that name, if there is one."""
    if not workspace.optuna.is_file():
        return
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    storage = optuna.storages.RDBStorage(sqlite_uri(workspace.optuna))
    try:
        if study in optuna.get_all_study_names(storage):
            optuna.delete_study(study_name=study, storage=storage)
    finally:
        storage.engine.dispose()
