"""The table `target_runner` in a solver's table: a program that is called as irace calls it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from solver.custom.irace.parameters import Declaration, switches_text
from solver.custom.irace.runner import USUAL_CMDLINE, Calling, target_solver
from solver.interface import Solver
from solver.parameters.ranges import Params
from solver.problems.dialect import Dialect

_Path = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class _SwitchTable(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    name: str
    type: Literal["i", "r", "c", "o"]
    switch: str = ""
    values: list[Any] = []
    low: float | str | None = None
    high: float | str | None = None
    log: bool = False
    digits: int = Field(4, ge=0, le=15)
    when: str | None = None
    default: Any = None


class TargetRunnerTable(BaseModel):
    """Its keys are the fields of `Calling`, and the parameters."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    path: _Path
    exec_dir: _Path = "."
    launcher: _Path | None = None
    cmdline: str = USUAL_CMDLINE
    timeout: float | None = Field(None, gt=0)
    retries: int = Field(0, ge=0)
    bound: float | None = Field(None, gt=0)
    bound_penalty: float = Field(1.0, gt=0)
    needs_time: bool = False
    min_time: float = Field(0.01, ge=0)
    parameters: list[_SwitchTable] = []

    def solver(self, name: str, folder: Path, extra: Sequence[Path], timeout: float | None, dialect: Dialect) -> Solver:
        """The solver `name`; see `target_solver`."""
        calling = Calling(**self.model_dump(exclude={"parameters"}))
        declarations = [Declaration(**table.model_dump()) for table in self.parameters]
        return target_solver(name, calling, declarations, folder, extra, timeout, dialect)


def command_line(program: Mapping[str, Any], params: Params) -> str | None:
    """The switches and values that a target runner gets for `params`. None if `program` is another solver's table."""
    if "target_runner" not in program:
        return None
    table = TargetRunnerTable(**program["target_runner"])
    return switches_text({parameter.name: parameter.switch for parameter in table.parameters}, params)
