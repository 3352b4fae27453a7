"""Where a mirror goes, and how to speak of it without its credentials."""

import importlib.util
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

from instances.errors import InputError, ShoptuneError
from instances.files.encodings import one_line
from tracking.workspace import Workspace

_USER = re.compile(r"(?<=://)(.*)@")
_SCHEMES = ("http", "https", "sqlite", "postgresql", "mysql", "mssql", "databricks")
_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "DATABRICKS_TOKEN", "PGPASSWORD")
_POSTGRESQL_DRIVERS = ("psycopg2", "psycopg", "pg8000")
_LONGEST_EXPERIMENT = 200  # as in a study file; MLflow's column holds 256


class RefusedError(ShoptuneError):
    """A store that we must not write to. Trying again would not help."""


@dataclass(frozen=True)
class Target:
    """An MLflow tracking URI. Empty means the workspace's own store."""

    uri: str = field(default="", repr=False)

    @classmethod
    def choose(cls, given: str | None) -> "Target":
        target = cls(given or os.environ.get("MLFLOW_TRACKING_URI", ""))
        if target.uri and re.split(r"[:+]", target.uri)[0] not in _SCHEMES:
            raise InputError(
                "the tracking URI (--tracking-uri or MLFLOW_TRACKING_URI) must start with http://, https://, "
                "sqlite:/// or the name of another database that MLflow supports"
            )
        if target.uri.startswith("sqlite:///"):
            return cls(_absolute_sqlite_uri(target.uri))
        return target

    @property
    def public(self) -> str:
        """Without user, password and query."""
        return self.uri if self.uri.startswith("sqlite:") else _USER.sub("", self.uri).partition("?")[0]

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http", "databricks"))

    def address(self, workspace: Workspace) -> str:
        """What MLflow's client is given. SQLAlchemy's own choice of a PostgreSQL driver may not be installed."""
        if self.uri.startswith("postgresql:"):
            installed = filter(importlib.util.find_spec, _POSTGRESQL_DRIVERS)
            return self.uri.replace(":", f"+{next(installed, _POSTGRESQL_DRIVERS[0])}:", 1)
        return self.uri or sqlite_uri(workspace.mlflow)

    def scrub(self, text: str) -> str:
        """A message with every secret that we know of removed."""
        secrets = [os.environ.get(name, "") for name in _SECRET_VARIABLES]
        if user := _USER.search(self.uri):
            secrets += [user[1], user[1].partition(":")[2]]
        secrets += re.findall(r"[?&][^=&]*=([^&]{4,})", self.uri)
        spellings = {spelling for secret in secrets if secret for spelling in (secret, unquote(secret), quote(secret))}
        for secret in sorted(spellings, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def __str__(self) -> str:
        return self.public or "the workspace's MLflow store"


def checked_experiment(name: str | None) -> str | None:
    """The name of an MLflow experiment as a user gave it, or None if they gave none."""
    if name is None:
        return None
    if not isinstance(name, str) or not one_line(name) or len(name) > _LONGEST_EXPERIMENT:
        raise InputError(f"the experiment's name must be one line of text, of at most {_LONGEST_EXPERIMENT} characters")
    return one_line(name)


def sqlite_uri(path: Path) -> str:
    """The URI of a SQLite file. Versions of SQLAlchemy escape a path differently, so the installed one is asked."""
    import sqlalchemy as sa

    for uri in (f"sqlite:///{path}", f"sqlite:///{str(path).replace('%', '%25').replace('?', '%3F')}"):
        if sa.make_url(uri).database == str(path):
            return uri
    raise RefusedError(f"{path}: SQLAlchemy {sa.__version__} cannot open a file at this path; upgrade it to 2.1")


def _absolute_sqlite_uri(uri: str) -> str:
    """The working directory is a plain path, whatever its characters would mean in a URI."""
    import sqlalchemy as sa

    file, mark, options = uri.partition("?")
    if mark and not re.match(r"\w+=", options):
        raise InputError(f"{uri}: a question mark ends the path of a tracking URI; write it as %3F")
    return sqlite_uri(Path(os.path.abspath(sa.make_url(file).database or ""))) + mark + options


def mlflow_environment(own_store: bool = False) -> dict[str, str]:
    """For a process that imports MLflow: it then calls nobody but its store, unless the user has said otherwise.

    With `own_store`, the store is the workspace's own, which is not divided into MLflow's workspaces.
    """
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": "", "MLFLOW_DISABLE_AGENT_HINT": "true"}
    environment = quiet | dict(os.environ)
    if own_store:
        environment.pop("MLFLOW_ENABLE_WORKSPACES", None)
        environment.pop("MLFLOW_WORKSPACE", None)
    return environment
