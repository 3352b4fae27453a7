"""The operators of one run of a variant: compiled, or in Python to be checked; and finding the line of a mistake."""

import ctypes
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import numpy as np

from instances.arguments import is_whole
from instances.errors import ShoptuneError, notice, quote
from instances.generator import generate
from solver.budget import Budget
from solver.compiled_search import start_search
from solver.compiler.loading import Call
from solver.compiler.records import address_of
from solver.decoding import Decoder, IllegalGeneError, operators_decoder
from solver.interface import Task
from solver.kernels.allocation import NONE
from solver.kernels.search import Search
from solver.kernels.shop import SEQUENCE, Genes
from solver.operators import names
from solver.operators.lineup import FAILED, FIRST_OWN, Lineup, lineup_calls, new_lineup
from solver.parameters.ranges import Choice, Parameter, Params
from solver.toolbox.bench import new_bench
from solver.toolbox.chromosome import Chromosome
from solver.toolbox.evaluation import evaluation_calls
from solver.variants.compiled import REPLACED_ARRAY, OperatorError, address_of_operator
from solver.variants.copies import Copy
from solver.variants.variant import OwnOperator

Listed = Mapping[str, tuple[str | OwnOperator, ...]]

_STALL_SECONDS = 2.5
_MOST_IDLE_CALLS = 20
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class VariantsOperators:
    """Those that are `listed` and that the `task` has switched on. `built_in` are the names of its base's."""

    def __init__(self, task: Task, built_in: names.Names, listed: Listed) -> None:
        self._task = task
        self._own: list[_Operator] = []
        self._numbers: dict[str, list[int]] = {kind: [] for kind in listed}
        for kind, operators in listed.items():
            for operator in operators:
                if isinstance(operator, str):
                    self._numbers[kind] += [built_in[kind].index(operator)] * bool(task.params[operator])
                elif task.params[operator.name]:
                    self._numbers[kind].append(FIRST_OWN + len(self._own))
                    self._own.append(_Operator(operator, kind, task.params))

    def lineup(self, search: Search, start: Genes | None) -> tuple[Lineup, list[Call]]:
        task = self._task
        selects = any(operator.kind == names.SELECTIONS for operator in self._own)
        self._decoder = decoder = _decoder_of(task, search, int(task.params["population_size"]) if selects else 0)
        ready = _Operator.in_python if task.is_checking else _Operator.compiled
        addresses = [(ready(operator, decoder), address_of(operator.record)) for operator in self._own]
        lineup = new_lineup(self._numbers, addresses, decoder._bench, start)
        return lineup, [*lineup_calls(search, lineup), *evaluation_calls(decoder._tools)]

    @contextmanager
    def watching(self) -> Iterator[None]:
        ended = threading.Event()
        watcher = threading.Thread(target=self._tell_of_a_stall, args=[ended], daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()
        failed = self._decoder._bench.state["failed"]
        if failed != NONE:
            raise self._own[failed].mistake(self._decoder)
        for operator in self._own:
            if operator.idle_calls >= _MOST_IDLE_CALLS and not operator.has_changed_any:
                notice(f"in {operator.idle_calls} calls, {operator.name} has never changed what it was given")

    def _tell_of_a_stall(self, ended: threading.Event) -> None:
        """Compiled code cannot be stopped, so all that we can do about an endless loop is to name it."""
        state = self._decoder._bench.state
        before = None
        while not ended.wait(_STALL_SECONDS):
            now = int(state["calls"]), self._decoder.evaluations
            running = int(state["running"])
            if now == before and running != NONE:
                notice(self._own[running].stall())
                return
            before = now

    def check_compiling(self) -> None:
        """For the end of a checked run. Until then, an operator may hold what only Python has, such as `breakpoint`."""
        for operator in self._own:
            operator.compiled(self._decoder)


def _decoder_of(task: Task, search: Search, population: int) -> Decoder:
    bench = new_bench(task.instance, search.shop, population)
    decoder = operators_decoder(task.instance, task.objective.summed, search, bench)
    bench.state["decoder"] = address_of(decoder._toolbox)
    return decoder


def compile_all(listed: Listed) -> None:
    """See `Variant.compile`. Compiled code does not depend on the shop or on the parameters' values."""
    task = Task(generate(2, 2), {}, Budget(evaluations=1), seed=0)
    decoder = _decoder_of(task, start_search(task), 0)
    for kind, operators in listed.items():
        for operator in operators:
            if isinstance(operator, OwnOperator):
                defaults = {name: parameter.default for name, parameter in operator.parameters.items()}
                with suppress(OperatorError):
                    _Operator(operator, kind, defaults).compiled(decoder)


class _Operator:
    """One of the user's, of that `kind`, with the values that its parameters have in `params`."""

    def __init__(self, declared: OwnOperator, kind: str, params: Params) -> None:
        self.kind = kind
        self.name = declared.name
        # These are known only in Python:
        self.idle_calls = 0
        self.has_changed_any = kind == names.SELECTIONS
        self._thread: int | None = None
        self._function = declared.function
        self._params = _Params({name: params[name] for name in declared.parameters})
        fields = [(name, _field_type(parameter)) for name, parameter in declared.parameters.items()]
        self.record = np.zeros(1, np.dtype(fields or [("_none", np.int64)], align=True))[0]
        for name, value in self._params.items():
            self.record[name] = value

    def compiled(self, decoder: Decoder) -> int:
        """Its address."""
        return address_of_operator(self._function, self.kind, decoder._toolbox, self.record)

    def in_python(self, decoder: Decoder) -> int:
        """An address at which compiled code calls it without Numba."""
        function = Copy(self._function).function

        def call(*addresses: int) -> int:
            self._thread = threading.get_ident()
            before = decoder._bench.handed.tobytes()
            try:
                returned = function(decoder, *self._arguments(decoder), self._params)
                is_idle = decoder._bench.handed.tobytes() == before
                self.idle_calls += is_idle
                self.has_changed_any |= not is_idle
                return int(returned) if self.kind == names.SELECTIONS else 0
            except BaseException:
                return FAILED

        self._callback = _CALLBACK(call)  # the address holds while this lives
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def stall(self) -> str:
        """What to say of a call that does not end."""
        text = f"one call of {self.name} has run for seconds without an evaluation; it may be in an endless loop"
        frame = sys._current_frames().get(self._thread or 0)
        files = Copy(self._function).files
        places = [place for place in traceback.extract_stack(frame) if place.filename in files] if frame else []
        if not places:
            return f"{text}. The checked mode names its line."
        return str(OperatorError.at(places[-1].filename, places[-1].lineno or 0, text))

    def _arguments(self, decoder: Decoder) -> list[Any]:
        if self.kind == names.SELECTIONS:
            return [decoder._toolbox._values]
        return [Chromosome(*rows) for rows in decoder._bench.handed[: 2 if self.kind == names.CROSSOVERS else 1]]

    def mistake(self, decoder: Decoder) -> OperatorError:
        """Repeats the call that has failed in Python, with the same chromosomes and random numbers."""
        search = decoder._tools.search
        search.random[0] = np.int64(decoder._bench.state["random_before"]).view(np.uint64)
        search.meter.state["stopped"] = 0
        copy = Copy(self._function)
        name = self.name
        arguments = self._arguments(decoder)
        log = _WriteLog(decoder._bench.handed, copy.files, self._function)
        try:
            returned = log.during(lambda: copy.function(decoder, *arguments, self._params))
        except Exception as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in copy.files]
            cause = str(error) if isinstance(error, ShoptuneError) else f"{type(error).__name__}: {error}"
            if isinstance(error, AttributeError) and "can't set attribute" in cause:
                cause = REPLACED_ARRAY
            return OperatorError.at(frames[-1].filename, frames[-1].lineno or 0, f"in {name}, {cause}")

        if self.kind == names.SELECTIONS and not (is_whole(returned) and 0 <= returned < len(arguments[0])):
            cause = f"{name} returned {quote(returned)}, and the parents go from 0 to {len(arguments[0]) - 1}"
            return OperatorError.at(*log.last_place, cause)
        for slot, chromosome in enumerate(arguments if self.kind != names.SELECTIONS else ()):
            try:
                decoder.chromosome(chromosome)
            except IllegalGeneError as error:
                cause = _miscounted(decoder, chromosome.sequence) if error.row == SEQUENCE else str(error)
                return OperatorError.at(*log.blamed(slot, error), f"{name} made an illegal chromosome: {cause}")
        cause = f"{name} has failed when compiled, and not in Python; look for an index or a number that is too large"
        return OperatorError.at(self._function.__code__.co_filename, self._function.__code__.co_firstlineno, cause)


class _Params(dict[str, Any]):
    """In compiled code, `params.depth` works as well as `params["depth"]`."""

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def __missing__(self, name: str) -> Any:
        raise ShoptuneError(f"params has no {name}; declare it with @tunable (it has {', '.join(self) or 'none'})")


def _field_type(parameter: Parameter) -> Any:
    if isinstance(parameter, Choice):
        return np.array(parameter.choices).dtype
    return np.int64 if parameter.whole else np.float64


def _miscounted(decoder: Decoder, sequence: np.ndarray) -> str:
    strangers = sequence[(sequence < 0) | (sequence >= decoder.jobs)]
    if len(strangers):
        return f"its sequence holds {strangers[0]}, and the jobs go from 0 to {decoder.jobs - 1}"
    lengths = np.diff(decoder.first_operation)
    counts = np.bincount(sequence, minlength=decoder.jobs)
    job = np.argmax(counts > lengths)
    return f"job {job} has {lengths[job]} operations, and is in the sequence {counts[job]} times"


class _WriteLog:
    """Which line of the user's `files` has last changed each gene in `rows`."""

    def __init__(self, rows: np.ndarray, files: set[str], function: Any) -> None:
        self._rows = rows
        self._before = rows.copy()
        self._files = files
        self._places = [(function.__code__.co_filename, function.__code__.co_firstlineno)]  # of each write, in turn
        self._writes = np.zeros(rows.shape, np.int64)  # indices into those
        self.last_place = self._places[0]

    def during(self, call: Callable[[], Any]) -> Any:
        usual = sys.gettrace()
        sys.settrace(self._trace)
        try:
            return call()
        finally:
            sys.settrace(usual)

    def _trace(self, frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_code.co_filename not in self._files:
            return None
        changed = self._rows != self._before
        if changed.any():
            self._writes[changed] = len(self._places)
            self._places.append(self.last_place)
            self._before[:] = self._rows
        is_helper_ending = event == "return" and frame.f_back and frame.f_back.f_code.co_filename in self._files
        running: Any = frame.f_back if is_helper_ending else frame
        self.last_place = running.f_code.co_filename, running.f_lineno
        return self._trace

    def blamed(self, slot: int, error: IllegalGeneError) -> tuple[str, int]:
        """The last write to the sequence, or to the machine or the worker of the illegal operation."""
        writes = self._writes[slot]
        suspects = writes[SEQUENCE] if error.row == SEQUENCE else writes[1 : error.row + 1, error.column]
        return self._places[suspects.max()]
