"""Any problem whose instances only the user's solver understands. A run has one value, which a checker may confirm."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from instances.errors import InputError, ShoptuneError, quote
from instances.files.encodings import one_line
from instances.interface import Attachment
from instances.opaque import OPAQUE, OpaqueInstance, as_words, file_of, linked
from solver.custom.answers import Answer, OutputFile, as_number
from solver.custom.checkers import Checker
from solver.custom.dialect import Command, Dialect, Exchange, RunFolder
from solver.custom.process import Exit
from solver.fronts import chosen_rows
from solver.interface import Solver, Task
from solver.isolation.own_process import scratch_folder
from solver.problems.problem import Evaluation, InstanceSource, Problem
from solver.results import Effort, Ending, Result, RunError
from solver.schedules.objectives import Objective

_LONGEST_NAME = 200
_LARGEST = 1e100  # of a value in a front, so that no span overflows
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

    def front(self, given: Any) -> Objective:
        return Objective.of_front(given)

    def result(self, solver: Solver, task: Task[Any], answer: Answer) -> Result:
        """The value of a front is the best of its first objective."""
        if not task.objective.front:
            return super().result(solver, task, answer)
        rows = _points_in(answer.output, list(task.objective.directions))
        kept = rows[chosen_rows(rows * [sign for _, sign in task.objective.front])]
        return Result(
            values={"value": float(kept[0, 0])},
            effort=Effort(answer.evaluations, seconds=answer.seconds),
            measurements=answer.measurements,
            front=dict(zip(task.objective.directions, kept.T.tolist(), strict=True)),
        )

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

    def takes_fronts(self, command: Command | None) -> bool:
        return self.checker is None

    def exchange(self, command: Command, task: Task[Any], scratch: RunFolder) -> Exchange:
        """A front is printed or written with one point to a line."""
        usual = super().exchange(command, task, scratch)
        if not task.objective.front:
            return usual
        output: Path = usual.values["output"]

        def read(ended: Exit) -> Answer:
            if not output.is_file():
                raise ShoptuneError("the command wrote no file at {output}")
            text = OutputFile(output).text()
            if ended.was_cut_off:  # its last line may lack digits
                text = text.rpartition("\n")[0]
            return Answer(None, ended.seconds, _printed_points(text, command.result))

        return Exchange(usual.values, read, is_printed=output == scratch.out_path)

    def judged(self, task: Task[OpaqueInstance], answer: Answer) -> Answer:
        if task.objective.front:  # only plain numbers can leave the solver's process
            return replace(answer, output=_points_in(answer.output, list(task.objective.directions)))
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


def _printed_points(text: str, pattern: str | None) -> list[list[float]]:
    """From each match of the `pattern`; or without one, from each line that holds nothing but numbers."""
    points = []
    for line in re.findall(pattern, text, re.MULTILINE) if pattern else text.splitlines():
        try:
            points.append([float(word) for word in re.split(r"[\s,;]+", line.strip())])
        except ValueError:
            if pattern:
                raise RunError(f"the command's result {quote(line)} is not a list of numbers", Ending.INVALID) from None
    if not points:
        raise ShoptuneError("the command gave no point; print each on a line, with a number for each objective")
    return points


def _points_in(output: Any, names: list[str]) -> np.ndarray:
    """A row for each point that a solver has given: as numbers in the order of the `names`, or as a dict by them."""
    listed = output.get("front") if isinstance(output, dict) else output
    if isinstance(listed, np.ndarray):
        listed = listed.tolist()
    if not isinstance(listed, list | tuple) or not listed:
        cause = f"a front was asked for, so the solver must return a list of points, not {quote(output)}"
        raise RunError(cause, Ending.INVALID)
    rows = []
    for point in listed:
        given = [point.get(name) for name in names] if isinstance(point, Mapping) else point
        numbers = [as_number(value) for value in given] if isinstance(given, list | tuple | np.ndarray) else []
        if len(numbers) != len(names) or not all(each is not None and abs(each) < _LARGEST for each in numbers):
            cause = f"each point needs a finite number for each of {', '.join(names)}; the solver gave {quote(point)}"
            raise RunError(cause, Ending.INVALID)
        rows.append(numbers)
    return np.array(rows)
