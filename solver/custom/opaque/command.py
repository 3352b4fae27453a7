"""A program as the solver of opaque instances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from instances.errors import InputError, ShoptuneError
from instances.opaque import OPAQUE, OpaqueInstance
from solver.budget import UNITS
from solver.custom.answers import NUMBER_LINE, drop_cut_line, has_match, printed_measurements, printed_number
from solver.custom.command.line import find_command
from solver.custom.command.running import Command, Scratch, explained, fresh_scratch
from solver.custom.declaring import check_declared
from solver.custom.opaque.answer import Answer, Check, Checker, OutputFile, checked_by
from solver.custom.opaque.improvements import Improvements, PrintedImprovements
from solver.custom.opaque.links import as_word, linked
from solver.custom.process import Ending
from solver.interface import Solver, Task
from solver.parameters.ranges import Parameter
from solver.schedules.schedule import Schedule

_PLACEHOLDERS = ("instance", "output", "seed", "python", *UNITS)


def opaque_command(
    name: str,
    arguments: Sequence[str],
    parameters: Mapping[str, Parameter],
    folder: Path,
    extra: Sequence[Path],
    timeout: float | None,
    *,
    result: str | None,
    success_codes: Sequence[int],
    until_stopped: bool,
    measurements: Mapping[str, str],
    checker: Checker | None,
) -> Solver:
    """As `command_solver`. Without the pattern `result`, the value is the last line that is a number."""
    check_declared(parameters)
    if "output" in parameters:
        raise InputError("'output' cannot name a parameter, since {output} is the file for the solution")
    line = find_command(arguments, parameters, folder, extra, _PLACEHOLDERS)
    command = Command(line, timeout, result, tuple(success_codes), until_stopped, dict(measurements))
    runs = _Runs(command, checker.check if checker else None)
    solver = command.as_solver(name, [OPAQUE, result], runs.solve)
    if checker:
        solver = replace(solver, prepare=checker.check.warm_up)
    return checked_by(solver, checker)


@dataclass(frozen=True)
class _Runs:
    command: Command
    check: Check | None

    def solve(self, task: Task[OpaqueInstance]) -> Schedule:
        line = self.command.line
        improvements = Improvements(task.objective.sign)
        listen = None
        if self.command.result:
            listen = PrintedImprovements(self.command.result, improvements).listen
        with fresh_scratch(line, "out" if line.uses("output") else "output") as scratch:
            with linked(task.instance) as instance, explained(scratch):
                values = {"instance": as_word(instance), "output": scratch.folder / "output", "seed": task.seed}
                arguments = line.filled({**values, **task.budget.as_dict(), **task.params}, instance.arguments)
                read = partial(self._answer, scratch, improvements)
                answer = self.command.run(arguments, scratch, task.budget, read, listen=listen)
            return answer.as_schedule(task.instance, self.check)

    def _answer(self, scratch: Scratch, improvements: Improvements, ending: Ending) -> Answer:
        output = scratch.folder / "output"
        if self.check and not output.is_file():
            raise ShoptuneError("the command wrote no file at {output}")
        if self.check and not self.command.line.uses("output") and not output.stat().st_size:
            raise ShoptuneError("the command printed nothing")
        claimed = self._claimed(scratch, ending)
        measurements = {}
        if self.command.measurements:
            measurements = printed_measurements(self.command.measurements, scratch.out, scratch.log)
        return Answer(OutputFile(output), claimed, ending.seconds, improvements, measurements)

    def _claimed(self, scratch: Scratch, ending: Ending) -> float | None:
        pattern = self.command.result or NUMBER_LINE
        if self.check and not self.command.result:
            prints_solution = not self.command.line.uses("output")  # whose lines may well be numbers
            if prints_solution or not has_match(scratch.out, pattern):
                return None
        if ending.was_cut_off:
            drop_cut_line(scratch.out, pattern)
        return printed_number(scratch.out, pattern)
