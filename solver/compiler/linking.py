"""Optimising each entry once, together with all that it calls.

Numba by itself optimises every function and makes machine code of it, and does both again in each caller, and for each
constant argument. Here an inner kernel is only translated to LLVM's language. This rests on Numba's internals.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _KernelFlags(compiler.Flags):
    """Numba looks up each operation by the flags, and comparing their values took an eighth of the time to compile."""

    __slots__ = ()
    __hash__ = object.__hash__
    __eq__ = object.__eq__


@cache
def _flags(**options: Any) -> Any:
    flags = cpu_target.options.parse_as_flags(_KernelFlags(), options | {"no_cpython_wrapper": True})
    flags.no_compile = True
    return flags


def link_into_callers(
    function: Callable[..., Any], options: dict[str, Any], is_inlined: bool, while_true: Callable[[], bool]
) -> None:
    """Lets compiled code call a plain function, for as long as `while_true` says so."""

    @cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags = _flags(**options)
        typing = cpu_target.typing_context
        target = cpu_target.target_context
        library = _InnerLibrary(target.codegen(), function.__qualname__)
        translated = compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library=library)
        # By itself, LLVM would inline whatever has one caller, and crowd its loop's registers.
        attribute = "alwaysinline" if is_inlined else "noinline"
        library.get_function(translated.fndesc.mangled_name).add_function_attribute(attribute)
        return translated

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            if keywords or not while_true():
                return None
            # LLVM folds constants when it inlines, so they need no translation of their own.
            return translate(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)


class EntryCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only drops the packing and unpacking of arrays, which is most of what Numba writes."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())


class _InnerLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass  # left to the entry

    def _finalize_final_module(self) -> None:
        self._finalized = True  # without machine code


class _EntryLibrary(_Library):
    def add_ir_module(self, module: Any) -> None:
        """A shared entry becomes one with its wrapper for C, which spares each call a second one."""
        for function in module.functions:
            for block in function.blocks if function.name.startswith("cfunc.") else ():
                for instruction in block.instructions:
                    if "noinline" in getattr(instruction, "attributes", ()):
                        instruction.attributes.remove("noinline")
                        instruction.attributes.add("alwaysinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """A function that nothing else can call loses its unused arguments, and is dropped once it is inlined."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
