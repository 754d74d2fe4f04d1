"""The arrays of a bundle. They have no negative indices, as allowing for those cost a fifth of a search."""

import operator
from typing import Any

from numba.core import types
from numba.extending import lower_builtin, models, register_model


class ForwardArray(types.Array):
    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"forward_array({dtype}, {ndim}d)")


register_model(ForwardArray)(models.ArrayModel)


def _index_unsigned(operation: Any) -> None:
    """numba wraps an index around only if its type is signed."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index_type, *rest = signature.args
        unsigned = types.uintp if array.ndim == 1 else types.UniTuple(types.uintp, array.ndim)
        index = context.cast(builder, arguments[1], index_type, unsigned)
        plain = signature.return_type(types.Array(array.dtype, array.ndim, "C"), unsigned, *rest)
        return context.get_function(operation, plain)(builder, [arguments[0], index, *arguments[2:]])

    value = [types.Any] if operation is operator.setitem else []
    for index_type in (types.Integer, types.BaseTuple):
        lower_builtin(operation, ForwardArray, index_type, *value)(lower)


_index_unsigned(operator.getitem)
_index_unsigned(operator.setitem)
