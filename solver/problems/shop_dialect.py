"""How a user's solver is given a shop, and how it gives back a schedule."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from instances.errors import InputError, ShoptuneError, quote, unknown
from instances.formats.writing import WRITERS, check_fits
from instances.generator import generate
from instances.model import Instance
from solver.custom.dialect import Command, Dialect, Exchange, RunFolder, evaluations_of, reporting_to, requires
from solver.custom.process import Exit
from solver.interface import DECODER_KERNELS, SHOP_PROBLEM, Solver, Task
from solver.isolation.output import SEARCHED_BYTES, end_of
from solver.results import Ending, RunError
from solver.schedules.front import SCHEDULES, Front, read_front
from solver.schedules.measurements import checked_measurements, measurements_in
from solver.schedules.objectives import OBJECTIVES, Objective
from solver.schedules.schedule import Schedule, read_schedule, schedule_from_json
from solver.variants.variant import Variant, as_variant_of

if TYPE_CHECKING:
    from solver.decoding import Decoder

_JSON_START = re.compile(r"(?m)^\{|(?<=\})\{")
_FRONT_BYTES = 2**27  # at the end of a file, in which a whole front is looked for


@dataclass(frozen=True)
class ShopDialect(Dialect):
    """A command gets the shop in the format `form`. `Dialect` explains each method."""

    form: str
    placeholders: ClassVar[tuple[str, ...]] = ("schedule", "objective")
    kernels: ClassVar[str | None] = DECODER_KERNELS
    modules: ClassVar[tuple[str, ...]] = ("solver.decoding",)

    @classmethod
    def writing(cls, form: str) -> "ShopDialect":
        """For a solver whose `instance_format` is `form`."""
        if form not in WRITERS:
            raise InputError(unknown("instance_format", form, WRITERS))
        return cls(SHOP_PROBLEM, partial(_text_in, form), form)

    @property
    def suffix(self) -> str:
        return WRITERS[self.form].suffix

    def adapted(self, solver: Solver, command: Command | None = None) -> Solver:
        solver = super().adapted(solver, command)
        if command:
            return replace(solver, check_instance=partial(self._check_form, command))
        return as_variant_of(solver) if solver.base else solver

    def takes_fronts(self, command: Command | None) -> bool:
        return self.wants_solution(command)

    def load(self, function: Callable[..., Any]) -> None:
        if isinstance(function, Variant):
            function.compile()

    def warm_up(self, is_command: bool = False) -> None:
        if not is_command:
            from solver.decoding import Decoder, Solution

            Decoder(generate(1, 1)).schedule(Solution([0], [0], [0]))

    def judged(self, task: Task, answer: Any) -> Any:
        return answer

    def call(self, function: Callable[..., Any], task: Task) -> Schedule | Front:
        if isinstance(function, Variant):
            return function.solve(task)
        from solver.decoding import Decoder
        from solver.tally import Tally, tallying

        weights = dict(task.objective.summed.weights)
        with tallying(None):
            decoder = Decoder(task.instance, weights)  # its tables are start-up, as for our own solvers
        tally = Tally(task.instance, task.objective.summed, task.budget, task.seed)
        offered = {"objective": weights, "front": task.objective.directions, "report": reporting_to(tally.report)}
        keywords = {name: value for name, value in offered.items() if requires(function, name)}
        with tallying(tally):
            answer = function(task.instance, dict(task.params), task.budget, task.seed, **keywords)
            seconds = tally.stopwatch.seconds
        answer, measurements = self.apart_from_measurements(answer)
        if task.objective.front:
            front = _returned_front(answer, decoder)
            evaluations = max(front.evaluations, tally.evaluations)
            return replace(front, seconds=seconds, evaluations=evaluations, measurements=measurements)
        schedule = _returned_schedule(answer, decoder)
        # A schedule tells of its own effort. If it comes from a solver that this one has called, the tally knows more.
        knows_more = tally.evaluations > schedule.evaluations > 0
        history = tally.history()
        return replace(
            schedule,
            seconds=seconds,
            evaluations=max(schedule.evaluations, tally.evaluations),
            history=(history or schedule.history) if knows_more else (schedule.history or history),
            measurements=measurements,
        )

    def measurements_of(self, output: Any) -> dict[str, float]:
        if isinstance(output, Schedule | Front):
            return checked_measurements(output.measurements)
        return measurements_in(output) if isinstance(output, dict) else {}

    def version_parts(self, command: Command) -> list[Any]:
        parts = [self.form, command.result]
        return [] if parts == ["json", None] else parts

    def exchange(self, command: Command, task: Task, scratch: RunFolder) -> Exchange:
        self._check_form(command, task.instance, task.objective)
        file = scratch.folder / "schedule.json"
        values: dict[str, Any] = {"schedule": file}
        if "objective" not in command.line.parameters:
            values["objective"] = task.objective.as_argument()
        if command.result:
            return super().exchange(command, task, scratch)._replace(values=values)
        last = _LastSchedule(file if command.line.uses("schedule") else scratch.out_path, bool(task.objective.front))

        def read(ended: Exit) -> Schedule | Front:
            schedule = last.read() if command.until_stopped else _read_answer(last.path, last.is_front)
            return replace(schedule, seconds=ended.seconds)

        if last.path == file:
            return Exchange(values, read, watch=last.look)
        return Exchange(values, read, is_printed=not command.until_stopped)

    def _check_form(self, command: Command, instance: Instance, objective: Objective) -> None:
        check_fits(instance, self.form)
        if self.form == "json":
            return
        if instance.setups and command.result:
            raise InputError(
                f"{instance.name} has setups. A program that reads the format {self.form} may skip them, and the "
                'number that it prints cannot be checked; use instance_format = "json", or let it write a schedule'
            )
        if any(set(OBJECTIVES[name].needs) - {"workers"} for name, _ in objective.summed.weights):
            raise InputError(f"the format {self.form} cannot hold the due dates or rates that {objective.summed} needs")


def _text_in(form: str, instance: Instance) -> str:
    check_fits(instance, form)
    return WRITERS[form].text(instance)


def _returned_schedule(answer: Any, decoder: "Decoder", place: str = "") -> Schedule:
    """Of what a function has returned, or of the part of that at this `place`."""
    from solver.decoding import Solution
    from solver.toolbox.chromosome import Chromosome

    if isinstance(answer, dict) and "sequence" in answer:
        answer = Solution(answer["sequence"], answer.get("machines", ()), answer.get("workers"))
    try:
        return decoder.schedule(answer) if isinstance(answer, Solution | Chromosome) else _as_schedule(answer)
    except InputError as error:
        raise RunError(f"the solver returned an invalid schedule: {error}{place}", Ending.INVALID) from None


def _returned_front(answer: Any, decoder: "Decoder") -> Front:
    evaluations = answer.evaluations if isinstance(answer, Front) else 0
    listed = answer.schedules if isinstance(answer, Front) else answer
    if isinstance(answer, dict):
        listed = answer.get(SCHEDULES)
        evaluations = evaluations_of(answer.get("evaluations"))
    if type(listed) not in (list, tuple):  # a `Solution` is a tuple too
        cause = f"a front was asked for, so the solver must return a list of solutions, not {quote(answer)}"
        raise RunError(cause, Ending.INVALID)
    schedules = [
        _returned_schedule(each, decoder, f" (schedules[{at}] of its front)") for at, each in enumerate(listed)
    ]
    return Front(tuple(schedules), evaluations=evaluations)


def _as_schedule(answer: Any) -> Schedule:
    """Whatever came back passes through JSON, which leaves plain, checked types."""
    if isinstance(answer, Schedule):
        history = [point._asdict() for point in answer.history]
        answer = {"operations": answer.operations, "makespan": answer.makespan, "evaluations": answer.evaluations}
        answer["history"] = history
    document = {"operations": answer} if isinstance(answer, list) else answer
    if not isinstance(document, dict) or not isinstance(document.get("operations"), list | tuple):
        message = f"the solver must return a Solution, a Chromosome, a Schedule or its JSON, not {quote(answer)}"
        if type(answer) is tuple:
            message += '; to add measurements, return a pair such as (solution, {"restarts": 3})'
        raise RunError(message, Ending.INVALID)
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in document["operations"]]
    return schedule_from_json(
        json.loads(json.dumps(document | {"operations": rows, "measurements": None}, default=_plain))
    )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _read_answer(path: Path, is_front: bool) -> Schedule | Front:
    if not path.exists() or not path.stat().st_size:
        raise ShoptuneError("the command wrote no schedule")
    try:
        return read_front(path) if is_front else read_schedule(path)
    except InputError as error:
        raise RunError(str(error).replace(str(path), "the command's schedule"), Ending.INVALID) from None


class _LastSchedule:
    """The last whole schedule in the file at `path`, which a program adds to or writes anew until it is stopped.

    With `is_front` it is the last whole front.
    """

    def __init__(self, path: Path, is_front: bool) -> None:
        self.path = path
        self.is_front = is_front
        self._stamp: tuple[int, int] | None = None
        self._text: str | None = None

    def look(self) -> None:
        """Remembers the schedule that is there now, since the program may be stopped halfway through the next."""
        with suppress(OSError):
            status = self.path.stat()
            if (status.st_mtime_ns, status.st_size) != self._stamp:
                self._stamp = status.st_mtime_ns, status.st_size
                with self.path.open("rb") as file:
                    key = SCHEDULES if self.is_front else "operations"
                    searched = _FRONT_BYTES if self.is_front else SEARCHED_BYTES
                    self._text = _last_document(end_of(file, searched), key) or self._text

    def read(self) -> Schedule | Front:
        """Call this when the program has ended."""
        self._stamp = None
        self.look()
        if self._text is None:
            return _read_answer(self.path, self.is_front)
        whole = self.path.with_name("last-schedule.json")
        whole.write_text(self._text, encoding="utf-8")
        return _read_answer(whole, self.is_front)


def _last_document(text: str, key: str) -> str | None:
    for start in reversed([match.start() for match in _JSON_START.finditer(text)]):
        with suppress(ValueError, RecursionError):
            document, end = json.JSONDecoder().raw_decode(text, start)
            if key in document:
                return text[start:end]
    return None
