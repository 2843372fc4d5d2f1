"""numba's compiler, less the steps that kernels do not need: a third of its time.

The machine code is as fast. This reaches deep into numba, so `compiler.py` uses it only with
the releases that it was tried on.
"""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core import cgutils, codegen, compiler, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.types.functions import BaseFunction
from numba.core.untyped_passes import IRProcessing
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic

# They serve closures, `with`, array expressions and the like.
NEEDLESS_PASSES = {
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "WithLifting",
}


class QuickCompiler(compiler.Compiler):
    """Compiles one function for one signature, by numba's whole pipeline if the short one fails."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        try:
            with _remembering_operators():
                return super().compile_extra(function)
        except Exception:
            return compiler.Compiler(*self._arguments).compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = InlinedLibrary if state.flags.no_cpython_wrapper else KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in NEEDLESS_PASSES]
        pipeline.add_pass_after(_EmitExtremes, IRProcessing)
        pipeline.finalize()
        return [pipeline]


_resolve = BaseFunction.get_call_type
_resolved: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    """Find the signature of an operator or a builtin. numba tries all templates at every use."""
    key = function, context, tuple(args)
    if keywords or key not in _resolved:
        signature = _resolve(function, context, args, keywords)
        # An overload's code depends on its caller's options, so it is found anew.
        if keywords or function.get_impl_key(signature) is not function.typing_key:
            return signature
        _resolved[key] = signature
    return _resolved[key]


@contextmanager
def _remembering_operators() -> Iterator[None]:
    """Use `_resolve_once` for a while. numba's lock keeps all other compiling out meanwhile."""
    patched: Any = BaseFunction
    before, patched.get_call_type = patched.get_call_type, _resolve_once
    try:
        yield
    finally:
        patched.get_call_type = before


class KernelLibrary(codegen.JITCodeLibrary):
    """A kernel's code. It is optimised once, as a whole, and not first function by function."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it only unpacks Python's arguments
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.update(("optnone", "noinline"))
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class InlinedLibrary(KernelLibrary):
    """An inlined function's code. Nothing calls it, so it needs no machine code of its own."""

    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _extreme(comparison: Any) -> Any:
    @intrinsic
    def extreme(typing: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            return do_minmax(context, builder, kinds, values, comparison)

        if len(kinds) < 2:  # the extreme of a sequence
            return None
        return typing.unify_types(*kinds)(types.StarArgTuple.from_types(kinds)), generate

    return extreme


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _EmitExtremes(FunctionPass):
    """Emits `min` and `max` in place. numba would compile a function for each mix of types."""

    _name = "hsicompress_emit_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                used = statement.value
                if isinstance(used, ir.Global) and (used.value is min or used.value is max):
                    emitted = _EXTREMES[used.value.__name__]
                    statement.value = ir.Global("extreme", emitted, statement.loc)
        return True
