"""The monotonic clock, read from inside a kernel. It needs POSIX `clock_gettime`."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def now(typing_context: Any) -> Any:
    """Seconds on the clock of `time.clock_gettime(time.CLOCK_MONOTONIC)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        integer = ir.IntType(32)
        double = ir.DoubleType()
        timespec = cgutils.alloca_once(builder, word, size=2)
        prototype = ir.FunctionType(integer, [integer, timespec.type])
        read = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(read, [integer(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (builder.sitofp(builder.load(builder.gep(timespec, [word(i)])), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), generate
