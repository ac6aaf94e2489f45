"""Shorter LLVM code for what kernels mostly do: loop over a range, and read and write array elements.

Numba copies an array's whole description to the stack for each element. LLVM removes those copies, but they
are half of all instructions, and each must first be built, printed and parsed.
"""

import operator
from functools import cache, reduce
from typing import Any

from numba import types
from numba.core import cgutils, ir, ir_utils, lowering
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.np import arrayobj

_numba_unbox = PythonAPI.to_native_value
_SCALARS = (types.Number, types.Boolean)
_NEXT_IN_RANGE = types.Pair(types.int64, types.boolean)


class ShortLowering(lowering.Lower):
    """Whatever is not recognised here is left to numba."""

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Del) and not is_counted(self._model(statement.value)):
            return
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
            array, value = statement.target.name, statement.value.name
            if isinstance(self.typeof(value), _SCALARS) and (address := self._element(array, index)):
                element = self._cast(self.loadvar(value), self.typeof(value), self.typeof(array).dtype)
                arrayobj.store_item(self.context, self.builder, self.typeof(array), element, address)
                return
        super().lower_inst(statement)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if expr.op in ("getitem", "static_getitem"):
            array = self.typeof(expr.value.name)
            if address := self._element(
                expr.value.name, expr.index if expr.op == "getitem" else expr.index_var
            ):
                element = arrayobj.load_item(self.context, self.builder, array, address)
                return self._cast(element, array.dtype, result)
        elif self._calls(expr, len) and type(self.typeof(name := expr.args[0].name)) is types.Array:
            (shape,) = self._fields(name, "shape")
            return self._cast(self.builder.extract_value(shape, 0), types.intp, result)
        elif expr.op == "getiter" and self._is_unit_range(expr.value) and result == types.range_iter64_type:
            return self._start_range(expr.value.name)
        elif expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._cast(self._next_in_range(expr.value.name), _NEXT_IN_RANGE, result)
        elif (power := self._constant_power(expr)) in (2, 3):
            # Numba's loop for a square or a cube would have to be unrolled before its caller is vectorised.
            product = reduce(self.builder.fmul, [self.loadvar(expr.lhs.name)] * power)
            return self._cast(product, types.float64, result)
        return super().lower_expr(result, expr)

    def _constant_power(self, expr: Any) -> Any:
        """The n of `x ** n`, if x is a float and n a constant."""
        if expr.op == "binop" and expr.fn is operator.pow and self.typeof(expr.lhs.name) == types.float64:
            return getattr(self.typeof(expr.rhs.name), "literal_value", None)
        return None

    def _element(self, name: str, index: Any) -> Any:
        """The address of `name[index]`, or None unless that is one number of an array."""
        array = self.typeof(name)
        if type(array) is not types.Array or not isinstance(array.dtype, _SCALARS):
            return None
        if index is None or self.context.enable_boundscheck:
            return None
        is_tuple = isinstance(kind := self.typeof(index.name), types.BaseTuple)
        kinds = list(kind) if is_tuple else [kind]
        if len(kinds) != array.ndim or not all(isinstance(each, types.Integer) for each in kinds):
            return None
        context, builder, given = self.context, self.builder, self.loadvar(index.name)
        data, shape, strides = self._fields(name, "data", "shape", "strides")
        shape = cgutils.unpack_tuple(builder, shape)
        strides = cgutils.unpack_tuple(builder, strides) if array.layout == "A" else None
        positions = zip(
            kinds, cgutils.unpack_tuple(builder, given) if is_tuple else [given], shape, strict=True
        )
        wrapped = [arrayobj.fix_integer_index(context, builder, *position) for position in positions]
        return cgutils.get_item_pointer2(context, builder, data, shape, strides, array.layout, wrapped)

    def _is_unit_range(self, variable: Any) -> bool:
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        return self._calls(call, range) and len(call.args) <= 2

    def _calls(self, expr: Any, function: Any) -> bool:
        is_plain_call = getattr(expr, "op", "") == "call" and not expr.vararg
        return is_plain_call and getattr(self.typeof(expr.func.name), "typing_key", None) is function

    def _start_range(self, name: str) -> Any:
        """Numba's iterator: the address of the next value, stop, step, and the address of the count left."""
        builder = self.builder
        start, stop, step = self._fields(name, "start", "stop", "step")
        length, zero = builder.sub(stop, start), start.type(0)
        count = builder.select(builder.icmp_signed(">", length, zero), length, zero)
        value_at, count_at = (cgutils.alloca_once_value(builder, first) for first in (start, count))
        return cgutils.make_anonymous_struct(builder, [value_at, stop, step, count_at])

    def _next_in_range(self, name: str) -> Any:
        """The next value, and whether there is one."""
        builder = self.builder
        value_at, step, count_at = self._fields(name, "iter", "step", "count")
        value, count = builder.load(value_at), builder.load(count_at)
        is_left = builder.icmp_signed(">", count, count.type(0))
        with builder.if_then(is_left):
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), count_at)
            builder.store(builder.add(value, step), value_at)
        return cgutils.make_anonymous_struct(builder, [value, is_left])

    def _model(self, name: str) -> Any:
        return self.context.data_model_manager[self.typeof(name)]

    def _fields(self, name: str, *fields: str) -> list[Any]:
        model, value = self._model(name), self.loadvar(name)
        return [model.get(self.builder, value, field) for field in fields]

    def _cast(self, value: Any, source: Any, target: Any) -> Any:
        return self.context.cast(self.builder, value, source, target)


def unbox(api: Any, kind: Any, argument: Any) -> Any:
    """An argument from Python. Numba checks an array's type again, though it has chosen the entry by it."""
    if type(kind) is not types.Array:
        return _numba_unbox(api, kind, argument)
    array = cgutils.alloca_once(api.builder, api.context.get_value_type(kind))
    adapt = api.nrt_adapt_ndarray_from_python if api.context.enable_nrt else api.numba_array_adaptor
    adapt(argument, api.builder.bitcast(array, api.voidptr))
    return NativeValue(api.builder.load(array))


def counted_references(runtime: Any, builder: Any, kind: Any, value: Any) -> list[tuple[Any, Any]]:
    """The reference counts inside a value. Numba unpacks every field to find them."""
    models = runtime._context.data_model_manager
    found = [(kind, models[kind].get_nrt_meminfo(builder, value))] if models[kind].has_nrt_meminfo() else []
    for member, get in models[kind].traverse(builder):
        if is_counted(models[member]):
            found += counted_references(runtime, builder, member, get(value))
    return found


@cache
def is_counted(model: Any) -> bool:
    return bool(model.contains_nrt_meminfo())
