"""One figure in every lane, held in the processor's vector registers.

numba turns a loop over lanes into vector instructions only if it stays within a record or two. Sums over loans and
holdings cross many records, so they are written with these vectors instead. They add, subtract, multiply and compare
with each other and with numbers; a comparison gives 1 or 0 in each lane. Without the JIT they are NumPy arrays.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from abm.jit import Array


def lanes(field: Array) -> Array:
    """A record's field as a vector."""
    return field.copy()


def zeros(field: Array) -> Array:
    """A vector as wide as the field."""
    return np.zeros(len(field))


def put(field: Array, value: Array | float) -> None:
    """Store a vector, or one number for all lanes."""
    field[:] = value


def add_to(field: Array, value: Array) -> None:
    """Add a vector to what the field holds."""
    field += value


def where(condition: Array, chosen: Array | float, otherwise: Array | float) -> Array:
    """In each lane, ``chosen`` unless the condition is 0."""
    return np.where(condition, chosen, otherwise)


def larger(first: Array, second: Array | float) -> Array:
    """The larger of the two in each lane."""
    return np.maximum(first, second)


def smaller(first: Array, second: Array | float) -> Array:
    """The smaller of the two in each lane."""
    return np.minimum(first, second)


def some(vector: Array) -> bool:
    """Whether any lane is not 0."""
    return bool(vector.any())


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector({width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.width))


def _all(builder: Any, width: int, number: Any) -> Any:
    blank = ir.Constant(ir.VectorType(ir.DoubleType(), width), None)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), width), None))


def _define(function: Any, build: Callable[..., Any], *forms: str, gives: Any = None) -> None:
    """Compile a function by ``build``. In its ``forms``, f is a field, v a vector and n a number.

    ``build`` gets a pointer for each field and a vector for the rest, and ``fill``, which makes a constant vector.
    """
    kinds = {"f": types.NestedArray, "v": _Vector, "n": types.Float}

    def width_of(arguments: Any) -> int:
        return int(next(getattr(a, "width", 0) or a.shape[0] for a in arguments if not isinstance(a, types.Float)))

    def result(*arguments: Any) -> Any:
        fits = any(all(isinstance(a, kinds[kind]) for a, kind in zip(arguments, f, strict=True)) for f in forms)
        return (gives or _Vector(width_of(arguments))) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, operands = width_of(signature.args), []
        vector = ir.VectorType(ir.DoubleType(), width)
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.NestedArray):
                value = builder.bitcast(context.make_array(kind)(context, builder, value).data, vector.as_pointer())
            operands.append(_all(builder, width, value) if isinstance(kind, types.Float) else value)
        built = build(builder, lambda number: ir.Constant(vector, [number] * width), *operands)
        return context.get_dummy_value() if gives is types.none else built

    typers = (lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c))
    type_callable(function)(lambda _: typers[len(forms[0]) - 1])
    for form in forms:
        lower_builtin(function, *(kinds[kind] for kind in form))(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, _, x, y: getattr(builder, instruction)(x, y)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, fill, x, y: builder.select(builder.fcmp_ordered(sign, x, y), fill(1.0), fill(0.0))


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, _, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


def _where(builder: Any, fill: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, fill(0.0)), chosen, otherwise)


def _some(builder: Any, fill: Any, vector: Any) -> Any:
    bits = ir.IntType(vector.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(builder.fcmp_ordered("!=", vector, fill(0.0)), bits), bits(0))


def _add_to(builder: Any, _: Any, field: Any, value: Any) -> None:
    builder.store(builder.fadd(builder.load(field, align=8), value), field, align=8)


for _name in ("add", "sub", "mul"):
    for _operator in (_name, f"i{_name}"):
        _define(getattr(operator, _operator), _arithmetic(f"f{_name}"), "vv", "vn", "nv")
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_sign), "vv", "vn")
_define(lanes, lambda builder, _, field: builder.load(field, align=8), "f")
_define(zeros, lambda _, fill, field: fill(0.0), "f")
_define(put, lambda builder, _, field, value: builder.store(value, field, align=8), "fv", "fn", gives=types.none)
_define(add_to, _add_to, "fv", gives=types.none)
_define(where, _where, "vvv", "vvn", "vnv", "vnn")
_define(larger, _choice(">"), "vv", "vn")
_define(smaller, _choice("<"), "vv", "vn")
_define(some, _some, "v", gives=types.boolean)
