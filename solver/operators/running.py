"""Running a search that is made of operators: GA, GA-VNS or HDPSO, or a variant of one."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any, Protocol

from solver.compiled_search import run_metered, start_search
from solver.compiler.loading import Call, compile_together
from solver.decoding import genes_of
from solver.interface import Task
from solver.kernels.incremental.trace import new_trace
from solver.kernels.objectives import scoring_calls
from solver.kernels.search import Search
from solver.kernels.shop import Genes
from solver.operators.initialisation import initialisation_call
from solver.operators.lineup import Lineup, new_lineup
from solver.operators.local_search import local_search_calls
from solver.operators.names import Names
from solver.schedules.front import Front
from solver.schedules.schedule import Schedule


class Operators(Protocol):
    """Those of one run."""

    def lineup(self, search: Search, start: Genes | None) -> tuple[Lineup, list[Call]]:
        """With the further entries that it needs."""

    def watching(self) -> AbstractContextManager[None]:
        """Around the search. It raises the error of an operator that has failed."""


class BuiltIn:
    """The operators of these `names`, as the article has them."""

    def __init__(self, names: Names) -> None:
        self._counts = tuple((kind, len(listed)) for kind, listed in names.items())

    def lineup(self, search: Search, start: Genes | None) -> tuple[Lineup, list[Call]]:
        if start is None:
            return _usual_lineup(self._counts), []
        return new_lineup({kind: range(count) for kind, count in self._counts}, start=start), []

    def watching(self) -> AbstractContextManager[None]:
        return nullcontext()


@cache
def _usual_lineup(counts: tuple[tuple[str, int], ...]) -> Lineup:
    return new_lineup({kind: range(count) for kind, count in counts})


def run_search(
    task: Task,
    operators: Operators,
    kernel: Callable[..., None],
    *arguments: Any,
    local_steps: int,
    found: Callable[[], Iterable[Genes]] = tuple,
) -> Schedule | Front:
    """Calls `kernel(search, lineup, trace, *arguments)`. Compiling is not timed.

    Each of the kernel's local searches draws about `local_steps` neighbours. `found` is as in `run_metered`.
    """
    search = start_search(task)
    lineup, further = operators.lineup(search, None if task.start is None else genes_of(task.instance, task.start))
    trace = new_trace(search, local_steps)
    compile_together(
        [
            (kernel, search, lineup, trace, *arguments),
            *local_search_calls(search, trace),
            initialisation_call(search, lineup),
            *scoring_calls(search.shop, search.decoding, search.scoring),
            *further,
        ]
    )

    def run(_kept_alive: Operators) -> None:
        """After Ctrl-C its thread may outlast the caller, and the lineup holds only addresses of what is theirs."""
        kernel(search, lineup, trace, *arguments)

    with operators.watching():
        return run_metered(task, search, partial(run, operators), bool(len(lineup.own)), found)
