"""Any problem whose instances only the user's solver understands. A run has one value, which a checker may confirm."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from instances.errors import InputError, quote
from instances.files.encodings import one_line
from instances.interface import Attachment
from instances.opaque import OPAQUE, OpaqueInstance, as_words, file_of, linked
from solver.custom.answers import Answer
from solver.custom.checkers import Checker
from solver.custom.dialect import Command, Dialect
from solver.interface import Solver, Task
from solver.isolation.own_process import scratch_folder
from solver.problems.problem import Evaluation, InstanceSource, Problem
from solver.results import Ending, RunError

_LONGEST_NAME = 200
_STORED_FIELDS = ("name", "file_name", "content", "size", "text", "arguments", "number")
_FOR_SHOPS = "this is for shops. The value of an opaque instance is its solver's, and `maximise = true` maximises it"


class Opaque(Problem[OpaqueInstance]):
    """An instance is a file or a text. `Problem` explains each method."""

    name = OPAQUE
    instance_type = OpaqueInstance
    stored_format = "shoptune-opaque/1"
    value_names = ("value",)
    refused_keys: ClassVar[Mapping[str, str]] = {
        "objective": f'{_FOR_SHOPS}. To minimise its time instead, set "seconds" or "cpu_seconds"',
        "tradeoff": _FOR_SHOPS,
        "use_best_found": _FOR_SHOPS,
        "instance_format": "this is for shops; a solver gets an opaque instance's file as it is",
    }

    def load(self, source: InstanceSource, folder: Path) -> list[tuple[OpaqueInstance, Path | None]]:
        from instances.lookup import find_files  # here, so that a worker starts without the readers of instances

        if source.columns:
            raise InputError("`columns` is for a table that shoptune reads")
        if (source.path is None) == (source.text is None):
            raise InputError("an opaque instance has either a `path` or a `text`")
        if any("\0" in word for word in [source.text or "", *source.arguments]):
            raise InputError("it holds a NUL character")
        if source.path is None:
            name = one_line(source.text or "") or "instance"
            found = [OpaqueInstance(name[:_LONGEST_NAME], text=source.text)]
        else:
            found = [OpaqueInstance.of_file(file) for file in find_files(source.path, folder)]
        return [(replace(one, arguments=tuple(source.arguments), number=source.number), one.path) for one in found]

    def stored_text(self, instance: OpaqueInstance) -> str:
        return json.dumps({"format": self.stored_format} | {key: getattr(instance, key) for key in _STORED_FIELDS})

    def from_stored(self, document: dict[str, Any], folder: Path) -> OpaqueInstance:
        fields = {key: document[key] for key in _STORED_FIELDS}
        fields["arguments"] = tuple(fields["arguments"])
        return OpaqueInstance(path=folder / fields["content"] if fields["content"] else None, **fields)

    def source_keys(self, instance: OpaqueInstance) -> dict[str, Any]:
        keys = {
            "path": instance.path and f"{instance.edition[:12]}/{instance.file_name}",
            "name": instance.name,
            "format": OPAQUE,
            "text": instance.text,
            "number": instance.number,
            "arguments": list(instance.arguments) or None,
        }
        return {key: value for key, value in keys.items() if value is not None}

    def attachment(self, instance: OpaqueInstance) -> Attachment | None:
        return file_of(instance)

    def with_attachment_at(self, instance: OpaqueInstance, path: Path) -> OpaqueInstance:
        return replace(instance, path=path)

    @property
    def program_keys(self) -> dict[str, Any]:
        return {"opaque": True}

    def dialect(self, instance_format: str = "json", checker: Checker | None = None) -> Dialect:
        return _OpaqueDialect(self.name, self.stored_text, checker)

    def evaluate(self, instance: OpaqueInstance, output: Any) -> Evaluation:
        """The user's checker has put its value in the place of the solver's output."""
        return self.claimed(output)


@dataclass(frozen=True)
class _OpaqueDialect(Dialect):
    """The solver gets the user's own file. It gives a number, or a solution if there is a `checker`."""

    checker: Checker | None

    def adapted(self, solver: Solver, command: Command | None = None) -> Solver:
        solver = super().adapted(solver, command)
        return self.checker.attached_to(solver) if self.checker else solver

    def wants_solution(self, command: Command | None) -> bool:
        return self.checker is not None

    def judged(self, task: Task[OpaqueInstance], answer: Answer) -> Answer:
        if self.checker:
            value = self.checker.value_of(task.instance, answer)
            answer = replace(answer, output=value, value=value)
        if not task.needs.is_timed:
            if answer.value is None:
                cause = f"the solver must return a number, not {quote(answer.output)}"
                raise RunError(f"{cause}; to return a solution, name a `checker`", Ending.INVALID)
            return answer
        if answer.value is None:
            return replace(answer, value=0.0)  # only its time counts
        # The time stands in the column of the value.
        given = {"value": answer.value} if math.isfinite(answer.value) else {}
        return replace(answer, measurements={**answer.measurements, **given})

    def presented(self, instance: OpaqueInstance) -> AbstractContextManager[OpaqueInstance]:
        return linked(instance, scratch_folder())

    @contextmanager
    def instance_words(self, task: Task[OpaqueInstance], in_place: bool = False) -> Iterator[list[str]]:
        if in_place:
            yield as_words(task.instance)
            return
        with linked(task.instance) as instance:
            yield as_words(instance)
