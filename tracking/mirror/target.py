"""Where a mirror goes, and how to speak of it without its credentials."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

from instances.errors import InputError, ShoptuneError
from tracking.workspace import Workspace

_USER = re.compile(r"(?<=://)(.*)@")
_SCHEMES = ("http", "https", "sqlite", "postgresql", "mysql", "mssql", "databricks")
_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN", "DATABRICKS_TOKEN", "PGPASSWORD")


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
            return cls(f"sqlite:///{os.path.abspath(target.uri.removeprefix('sqlite:///'))}")
        return target

    @property
    def public(self) -> str:
        """Without user, password and query."""
        return self.uri if self.uri.startswith("sqlite:") else _USER.sub("", self.uri).partition("?")[0]

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http", "databricks"))

    def address(self, workspace: Workspace) -> str:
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


def sqlite_uri(path: Path) -> str:
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F")


def mlflow_environment() -> dict[str, str]:
    """For a process that imports MLflow: it then calls nobody but its store, unless the user has said otherwise."""
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": "", "MLFLOW_DISABLE_AGENT_HINT": "true"}
    return quiet | dict(os.environ)
