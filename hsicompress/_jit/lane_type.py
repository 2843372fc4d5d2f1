"""The numba type of the values in `lanes.py`, and its operators. Only compiling imports this."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from hsicompress._jit.lanes import _broadcast


class Lanes(types.Type):
    """The numba type of a SIMD value."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _define_operator(function: Any, on_integers: str | None, on_floats: str | None = None) -> None:
    """Give lanes one of Python's operators, as the LLVM instructions with these names."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) else None

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Number)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = signature.return_type
        operands = args[0], _broadcast(context, builder, args[1], signature.args[1], lanes)
        if not isinstance(lanes.dtype, types.Float):
            return getattr(builder, str(on_integers))(*operands)
        fusing = () if on_floats == "fdiv" else ("contract",)
        return getattr(builder, str(on_floats))(*operands, flags=fusing)


_define_operator(operator.add, "add", "fadd")
_define_operator(operator.sub, "sub", "fsub")
_define_operator(operator.mul, "mul", "fmul")
_define_operator(operator.truediv, None, "fdiv")
_define_operator(operator.rshift, "ashr")
_define_operator(operator.lshift, "shl")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
