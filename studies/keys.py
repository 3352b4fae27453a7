"""What a kind of study needs to read its own keys from a study file."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Annotated, Any, Protocol, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from instances.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Whole = Annotated[int, BeforeValidator(_no_boolean)]
Number = Annotated[float, BeforeValidator(_no_boolean), Field(allow_inf_nan=False)]
Conditions = Annotated[list[str], BeforeValidator(as_list)]


class TomlTable(BaseModel):
    """A table of a study file. It refuses unknown keys."""

    model_config = ConfigDict(extra="forbid")


class StudyKeys(Protocol):
    """A study's file, as a kind reads its own keys from it. A `place` is a path of keys, such as "tune", "space"."""

    def table(self, model: type[Model], *place: str, given: Any = None) -> Model:
        """The top-level table at `place`, or else what is `given` there, checked against `model`. It may be missing."""

    def has(self, key: str) -> bool:
        """Whether the file has something under the top-level `key`."""

    def error(self, cause: str, *place: str | int) -> InputError:
        """An error to raise, which names the file and the line of `place`."""

    def at(self, *place: str | int) -> AbstractContextManager[None]:
        """Blames `place` for any input error inside the `with` block."""

    def conditions_at(self, *place: str | int) -> AbstractContextManager[None]:
        """As `at`, for a fault in the condition of a parameter in that table."""

    def params(self, given: Any) -> dict[str, Any]:
        """The parameters that are `given` as a table, or as the path of a file."""

    def written_params(self) -> Collection[str]:
        """The parameters that the first solver's `params` sets in the study itself, and not through a file."""

    def is_study_key(self, key: str) -> bool:
        """Whether `key` is one of the top-level keys of a study."""
