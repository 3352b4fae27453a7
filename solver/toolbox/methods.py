"""The decoder as compiled code sees it. `solver.decoding.Decoder` explains each method.

The methods are plain functions here, and those that take only numbers serve Python too.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from numba import types
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, register_model

from instances.errors import InputError
from instances.model import Instance
from solver.compiler.compiling import cached, inlined, kernel
from solver.compiler.folder import kernel_folder
from solver.compiler.records import ReadOnly, Struct
from solver.compiler.struct_type import SPECIAL_TYPES, AddressModel, StructType
from solver.kernels.allocation import NONE
from solver.kernels.meter import is_within
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS
from solver.toolbox.bench import EVALUATED, Bench, choice_of, skill_for
from solver.toolbox.chromosome import ID, Chromosome, is_chromosome
from solver.toolbox.evaluation import Tools, draw, draw_asked, evaluate_read, find_critical_path, read_asked, time_asked

MOST_RANGE = 2**32
# Compiled code can raise only fixed texts.
NO_LIMIT = "within() needs a run with a budget in evaluations or seconds"
_ILLEGAL = "this chromosome is illegal; to see which gene is, let the function run without Numba"


class Toolbox(Struct):
    """Users see the members without an underscore."""

    jobs: int
    operations: int
    machines: int
    workers: int
    first_operation: ReadOnly
    job_of: ReadOnly
    release: ReadOnly
    due: ReadOnly
    _choice_machine: ReadOnly
    _skill_worker: ReadOnly
    _values: ReadOnly
    _tools: Tools


def new_toolbox(instance: Instance, search: Search, bench: Bench) -> Toolbox:
    shop = search.shop
    return Toolbox(
        jobs=instance.jobs,
        operations=instance.operations,
        machines=instance.machines,
        workers=instance.workers,
        first_operation=_read_only(shop.job_start),
        job_of=_read_only(np.repeat(np.arange(instance.jobs), instance.job_lengths)),
        release=_read_only(shop.release),
        due=_read_only(np.array(instance.data.due or np.full(instance.jobs, np.inf), np.float64)),
        _choice_machine=_read_only(bench.choice_machine),
        _skill_worker=_read_only(bench.skill_worker),
        _values=_read_only(bench.values),
        _tools=Tools(search, bench),
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class DecoderType(StructType):
    """The type of a `Toolbox`, which has methods."""


register_model(DecoderType)(AddressModel)
SPECIAL_TYPES[f"{Toolbox.__module__}.{Toolbox.__name__}"] = DecoderType


# The shop


@inlined
def _check_operation(toolbox: Toolbox, operation: int) -> None:
    if not 0 <= operation < toolbox.operations:
        raise InputError("there is no operation of that number")


@kernel
def _choice(toolbox: Toolbox, operation: int, machine: int) -> int:
    _check_operation(toolbox, operation)
    choice = choice_of(toolbox._tools.search.shop, toolbox._tools.bench, operation, machine)
    if choice == NONE:
        raise InputError("the operation cannot run on that machine")
    return choice


def eligible_machines(toolbox: Toolbox, operation: int) -> np.ndarray:
    _check_operation(toolbox, operation)
    starts = toolbox._tools.search.shop.choice_start
    return toolbox._choice_machine[starts[operation] : starts[operation + 1]]


def eligible_workers(toolbox: Toolbox, operation: int, machine: int) -> np.ndarray:
    shop = toolbox._tools.search.shop
    choice = _choice(toolbox, operation, machine)
    return toolbox._skill_worker[shop.skill_start[choice] : shop.skill_end[choice]]


def basic_time(toolbox: Toolbox, operation: int, machine: int) -> float:
    return toolbox._tools.search.shop.choice_time[_choice(toolbox, operation, machine)]


def duration(toolbox: Toolbox, operation: int, machine: int, worker: int) -> float:
    shop = toolbox._tools.search.shop
    choice = _choice(toolbox, operation, machine)
    skill = skill_for(shop, toolbox._tools.bench, choice, worker)
    if skill == NONE:
        raise InputError("that worker cannot run the operation on that machine")
    return shop.skill_cost[skill] * (shop.choice_time[choice] if shop.learns else 1.0)


def setup_time(toolbox: Toolbox, machine: int, before: int, after: int) -> float:
    shop = toolbox._tools.search.shop
    choice = _choice(toolbox, after, machine)
    if before != NONE:
        _check_operation(toolbox, before)
    if not shop.has_setups:
        return 0.0
    row = shop.setups.shape[2] if before == NONE else np.int64(shop.family[before])
    return shop.setups[shop.choice_machine[choice], row, shop.family[after]]


# Random numbers


def random(toolbox: Toolbox) -> float:
    return draw(toolbox._tools, 0)


def randrange(toolbox: Toolbox, stop: int) -> int:
    if not 0 < stop <= MOST_RANGE:
        raise InputError("randrange takes a whole number from 1 to 2**32")
    return int(draw(toolbox._tools, stop))


# Chromosomes. In Python, `Decoder` has its own way to ask, with fuller messages.


@inlined
def _ask(toolbox: Toolbox, chromosome: Chromosome, length: int) -> None:
    rows = toolbox._tools.bench.asked
    if not 0 <= length <= min(toolbox.operations, len(chromosome.sequence)):
        raise InputError("the sequence is too short, or the length is out of range")
    if len(chromosome.machines) != toolbox.operations or len(chromosome.workers) != toolbox.operations:
        raise InputError("a chromosome needs a machine and a worker for each operation")
    _copy(chromosome.sequence, rows[SEQUENCE], length)
    _copy(chromosome.machines, rows[MACHINES], toolbox.operations)
    _copy(chromosome.workers, rows[WORKERS], toolbox.operations)


@inlined
def _copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    for index in range(length):
        target[np.uint64(index)] = source[np.uint64(index)]


@kernel
def _value(toolbox: Toolbox, chromosome: Chromosome, length: int) -> float:
    tools = toolbox._tools
    _ask(toolbox, chromosome, length)
    if not read_asked(tools, EVALUATED, length, False):
        raise InputError(_ILLEGAL)
    return evaluate_read(tools, length, False, tools.bench.state.is_pursued != 0)


@kernel
def _time(toolbox: Toolbox, chromosome: Chromosome, length: int) -> None:
    _ask(toolbox, chromosome, length)
    if not time_asked(toolbox._tools, length, False):
        raise InputError(_ILLEGAL)


@kernel
def fill_positions(toolbox: Toolbox, sequence: np.ndarray, positions: np.ndarray) -> None:
    """An operation that is not in the `sequence` gets NONE."""
    upcoming = toolbox._tools.search.decoding.upcoming
    for job in range(toolbox.jobs):
        upcoming[job] = toolbox.first_operation[job]
    for operation in range(toolbox.operations):
        positions[operation] = NONE
    for position in range(len(sequence)):
        job = sequence[position]
        if not 0 <= job < toolbox.jobs or upcoming[job] == toolbox.first_operation[job + 1]:
            raise InputError("the sequence holds a job that does not exist, or holds one too often")
        positions[upcoming[job]] = position
        upcoming[job] += 1


def value(toolbox: Toolbox, chromosome: Chromosome, length: int | None = None) -> float:
    return _value(toolbox, chromosome, _length(toolbox, length))


def times(toolbox: Toolbox, chromosome: Chromosome, length: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    _time(toolbox, chromosome, _length(toolbox, length))
    starts = np.empty(toolbox.operations)
    ends = np.empty(toolbox.operations)
    _copy(toolbox._tools.bench.starts, starts, toolbox.operations)
    _copy(toolbox._tools.bench.ends, ends, toolbox.operations)
    return starts, ends


def critical_path(toolbox: Toolbox, chromosome: Chromosome, length: int | None = None) -> np.ndarray:
    _time(toolbox, chromosome, _length(toolbox, length))
    count = find_critical_path(toolbox._tools)
    backwards = toolbox._tools.bench.path
    path = np.empty(count, np.int64)
    for index in range(count):
        path[index] = backwards[count - 1 - index]
    return path


def positions(toolbox: Toolbox, chromosome: Chromosome) -> np.ndarray:
    found = np.empty(toolbox.operations, np.int64)
    fill_positions(toolbox, chromosome.sequence, found)
    return found


def chromosome(toolbox: Toolbox) -> Chromosome:
    draw_asked(toolbox._tools)
    rows = np.empty((3, toolbox.operations), ID)
    for row in range(3):
        _copy(toolbox._tools.bench.asked[row], rows[row], toolbox.operations)
    return Chromosome(rows[SEQUENCE], rows[MACHINES], rows[WORKERS])


def within(toolbox: Toolbox) -> bool:
    if not toolbox._tools.bench.state.has_limit:
        raise InputError(NO_LIMIT)
    return is_within(toolbox._tools.search.meter)


@inlined
def _length(toolbox: Toolbox, length: int | None) -> int:
    return toolbox.operations if length is None else length


METHODS = (
    *(eligible_machines, eligible_workers, basic_time, duration, setup_time, random, randrange),
    *(value, times, critical_path, positions, chromosome, within),
)


@infer_getattr
class _Methods(AttributeTemplate):
    key = DecoderType

    def generic_resolve(self, decoder: DecoderType, name: str) -> Any:
        return types.BoundFunction(_templates[name], decoder) if name in _templates else None


def _template_of(method: Callable[..., Any]) -> type:
    """Makes it a method in compiled code. It is cached on disk, so that an edited operator is compiled quickly."""
    name = method.__name__

    @cache
    def compiled() -> Any:
        return cached(numba.njit(no_cfunc_wrapper=True)(method))

    class Template(AbstractTemplate):
        key = DecoderType, name

        def generic(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            arguments = _checked(method, [self.this, *given], keywords)
            with FileLock(kernel_folder() / f"method-{name}.lock"):  # Numba's cache takes one writer at a time
                return numba.typeof(compiled()).get_call_type(self.context, arguments, {}).as_method()

    @lower_builtin(Template.key, DecoderType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function(numba.typeof(compiled()), signature)
        context.add_linking_libs(function.libs)
        return function(builder, arguments)

    return Template


def _checked(method: Callable[..., Any], given: list[Any], keywords: dict[str, Any]) -> list[Any]:
    """The types that it is compiled for. The wrong ones are refused in plain words."""
    declared = inspect.signature(method)
    try:
        decoder, *named = declared.bind(*given, **keywords).arguments.items()
    except TypeError:
        raise TypingError(f"{method.__name__} takes ({', '.join(list(declared.parameters)[1:])})") from None
    arguments = [decoder[1]]
    for name, kind in named:
        if name == "chromosome" and not _holds_ids(kind):
            raise TypingError(f"{method.__name__} takes a Chromosome of whole numbers, not {kind}")
        if name != "chromosome" and not isinstance(kind, types.Integer):
            raise TypingError(f"{method.__name__} takes a whole number as its {name}, not {kind}")
        arguments.append(kind if name == "chromosome" else types.int64)
    return arguments


def _holds_ids(kind: Any) -> bool:
    if not is_chromosome(kind):
        return False
    return all(isinstance(row, types.Array) and row.ndim == 1 and isinstance(row.dtype, types.Integer) for row in kind)


_templates = {method.__name__: _template_of(method) for method in METHODS}
