"""What a driver and a process of its mirror say to each other, a line at a time.

The process reads its `Orders` from its standard input, and later a `Command`. It writes `Message`s to its standard
output. After `Idle` it takes new `Orders`. When its input closes, the process ends.
"""

import json
from dataclasses import asdict, dataclass
from typing import Literal, get_args

Mode = Literal["follow", "sync", "attach", "prepare"]  # see `MirrorProcess`
Store = Literal["mlflow", "optuna"]
Command = Literal["finish", "stop"]  # to end once everything is copied, or as soon as possible


@dataclass(frozen=True)
class Orders:
    """What a process is to do."""

    workspace: str
    study: str
    store: Store
    uri: str  # of MLflow, with any credentials; empty for the workspace's own store
    mode: Mode
    polite: bool  # whether to yield the processor

    def as_line(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_line(cls, line: str) -> "Orders":
        return cls(**json.loads(line))


@dataclass(frozen=True)
class Alive:
    """The process is busy with long work, and does not hang."""


@dataclass(frozen=True)
class Opened:
    """MLflow is imported and its store is open, which is the costly part of starting."""


@dataclass(frozen=True)
class DealtWith:
    """How many runs this process has sent, or found to be right already."""

    runs: int


@dataclass(frozen=True)
class CompleteUpTo:
    """MLflow has every write of the ledger up to the one with this number."""

    change: int


@dataclass(frozen=True)
class Notice:
    """Something that the user should hear."""

    text: str


@dataclass(frozen=True)
class Failed:
    """The last try at copying to a store has failed. `cause` holds no credentials."""

    store: Store
    cause: str


@dataclass(frozen=True)
class Working:
    """Copying to a store works, whatever has failed before."""

    store: Store


@dataclass(frozen=True)
class Done:
    """The work on MLflow is over. It was in vain if MLflow has no run of the study to attach reports to."""

    in_vain: bool = False


@dataclass(frozen=True)
class Idle:
    """The orders are carried out, and the process holds nothing open. It can serve another study."""


Message = Alive | Opened | DealtWith | CompleteUpTo | Notice | Failed | Working | Done | Idle

_TYPES = {message_type.__name__: message_type for message_type in get_args(Message)}


def encode(message: Message) -> str:
    """`message` as one line, without its end."""
    return json.dumps({"type": type(message).__name__} | asdict(message))


def decode(line: str) -> Message | None:
    """None if `line` is no message: a process that is killed may leave half of one."""
    try:
        fields = json.loads(line)
        return _TYPES[fields.pop("type")](**fields)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
