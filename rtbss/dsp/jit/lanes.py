"""Sixteen numbers that a kernel treats as one, so that its arithmetic is vector arithmetic.

Numba vectorises only a long innermost loop. Ours are short, or hold a small matrix in each bin. A
kernel that indexes a `Lanes` array gets sixteen bins at once, real and imaginary parts apart, and
reads as if it had one. LLVM lowers that to whatever registers the machine has.

Such values mix with plain numbers. They have + − × and ÷ (by reals), `.real`, `.imag`,
`np.conj` and `complex()`. Reals also have `abs`, `min`, `max`, > (which gives 1 or 0), `math.sqrt`,
and `math.log` and `math.exp` to about five digits.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload_attribute,
    register_model,
    type_callable,
    typeof_impl,
)

from rtbss.dsp.arrays import Array

LANES = 16
_CACHE_LINE = 64
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_BITS = ir.VectorType(_INDEX, LANES)
_REAL = np.dtype([("re", np.float32, LANES)])
_COMPLEX = np.dtype([("re", np.float32, LANES), ("im", np.float32, LANES)])
_ROOT_HALF = 0x3F3504F3  # as a float32's bits


class Lanes(np.ndarray[Any, Any]):
    """An array whose elements are sixteen float32 numbers each, real or complex."""

    __numba_array_subtype_dispatch__ = True

    if TYPE_CHECKING:  # an index gives more lanes, or in a kernel perhaps a value

        def __getitem__(self, index: Any, /) -> Any: ...

    @classmethod
    def zeros(cls, shape: tuple[int, ...], kind: type = float) -> "Lanes":
        element = _COMPLEX if kind is complex else _REAL
        # Unlike np.zeros, this has the pages mapped now, and not by the audio thread.
        memory = np.full(math.prod(shape) * element.itemsize + _CACHE_LINE, 0, np.uint8)
        return cls(shape, element, memory, -memory.ctypes.data % _CACHE_LINE)

    @classmethod
    def pack(cls, numbers: Array) -> "Lanes":
        """From (..., 16)."""
        packed = cls.zeros(numbers.shape[:-1], complex if np.iscomplexobj(numbers) else float)
        packed.view(np.ndarray)["re"] = numbers.real
        if np.iscomplexobj(numbers):
            packed.view(np.ndarray)["im"] = numbers.imag
        return packed

    @property
    def parts(self) -> Array:
        """The same memory as float32: (..., re/im, 16), or (..., 1, 16) if it is real."""
        return self.view(np.float32, np.ndarray).reshape(*self.shape, len(self.dtype), LANES)

    def unpack(self) -> Array:
        """A copy as (..., 16), float32 or complex64."""
        parts = self.view(np.ndarray)
        if len(self.dtype) == 1:
            return parts["re"].copy()
        numbers = np.empty((*self.shape, LANES), np.complex64)
        numbers.real, numbers.imag = parts["re"], parts["im"]
        return numbers


class _Value(types.Type):
    """Numba's type for an element of `Lanes`: one vector, or two."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"lanes{parts}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if 0 < _count_parts(other) <= self.parts else None


def _count_parts(kind: Any) -> int:
    if isinstance(kind, types.Number):
        return 2 if isinstance(kind, types.Complex) else 1
    return kind.parts if isinstance(kind, _Value) else 0


@register_model(_Value)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Value) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


@typeof_impl.register(Lanes)
def _typeof(array: Lanes, context: Any) -> Any:
    layout: Any = "C" if array.flags.c_contiguous else "A"
    return types.Array(_Value(len(array.dtype)), array.ndim, layout, aligned=False)


def _split(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A value's vectors. A plain number goes into every lane."""
    if isinstance(kind, _Value):
        return cast(list[Any], cgutils.unpack_tuple(builder, value))
    number, everywhere = context.cast(builder, value, kind, types.complex64), [0] * LANES
    firsts = (
        builder.insert_element(_VECTOR(None), builder.extract_value(number, part), _INDEX(0))
        for part in range(_count_parts(kind))
    )
    return [builder.shuffle_vector(v, v, ir.VectorType(_INDEX, LANES)(everywhere)) for v in firsts]


@lower_cast(types.Number, _Value)
@lower_cast(_Value, _Value)
def _convert(context: Any, builder: Any, source: Any, target: _Value, value: Any) -> Any:
    parts = [*_split(context, builder, source, value), _VECTOR(None)]
    return cgutils.pack_array(builder, parts[: target.parts])


def _define(functions: list[Any], results: dict[tuple[int, ...], int]) -> Callable[[Any], Any]:
    """Teach numba `functions`. `results` maps the arguments' numbers of parts to the result's."""
    arity = len(next(iter(results)))

    def result(*kinds: Any) -> _Value | None:
        parts = results.get(tuple(map(_count_parts, kinds)))
        return _Value(parts) if parts and any(isinstance(k, _Value) for k in kinds) else None

    def register(generate: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(signature.args, args, strict=True)
            operands = [_split(context, builder, *pair) for pair in pairs]
            return cgutils.pack_array(builder, generate(builder, *operands))

        typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
        for function in functions:
            type_callable(function)(lambda context: typer)
            for kinds in product((_Value, types.Number), repeat=arity):
                if _Value in kinds:
                    lower_builtin(function, *kinds)(lower)
        return generate

    return register


_ANY: dict[tuple[int, ...], int] = {(1, 1): 1, (1, 2): 2, (2, 1): 2, (2, 2): 2}


@_define([operator.add, operator.iadd], _ANY)
def _add(builder: Any, a: Any, b: Any) -> Any:
    return [*map(builder.fadd, a, b), *a[len(b) :], *b[len(a) :]]


@_define([operator.neg], {(1,): 1, (2,): 2})
def _negate(builder: Any, a: Any) -> Any:
    return [builder.fneg(part) for part in a]


@_define([operator.sub, operator.isub], _ANY)
def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return _add(builder, a, _negate(builder, b))


@_define([operator.mul, operator.imul], _ANY)
def _multiply(builder: Any, a: Any, b: Any) -> Any:
    terms = [builder.fmul(x, y) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


@_define([operator.truediv, operator.itruediv], {(1, 1): 1, (2, 1): 2})
def _divide(builder: Any, a: Any, b: Any) -> Any:
    return [builder.fdiv(part, b[0]) for part in a]


@_define([operator.gt], {(1, 1): 1})
def _exceeds(builder: Any, a: Any, b: Any) -> Any:
    return [builder.uitofp(builder.fcmp_ordered(">", a[0], b[0]), _VECTOR)]


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments)


def _choose(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return [builder.select(builder.fcmp_ordered(comparison, a[0], b[0]), a[0], b[0])]


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _VECTOR(coefficients[0])
    for coefficient in coefficients[1:]:
        value = builder.fadd(builder.fmul(value, x), _VECTOR(coefficient))
    return value


@_define([math.log], {(1,): 1})
def _log(builder: Any, a: Any) -> Any:
    """Of a positive number: from its exponent, and a series in its mantissa."""
    bits = builder.bitcast(a[0], _BITS)
    exponent = builder.ashr(builder.sub(bits, _BITS(_ROOT_HALF)), _BITS(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _BITS(23))), _VECTOR)
    z = builder.fdiv(builder.fsub(mantissa, _VECTOR(1)), builder.fadd(mantissa, _VECTOR(1)))
    series = builder.fmul(z, _polynomial(builder, builder.fmul(z, z), [2 / 5, 2 / 3, 2]))
    octaves = builder.fmul(builder.sitofp(exponent, _VECTOR), _VECTOR(math.log(2)))
    return [builder.fadd(series, octaves)]


@_define([math.exp], {(1,): 1})
def _exp(builder: Any, a: Any) -> Any:
    """Held between e^−40 and e^40, so that its square is a normal number."""
    (x,) = _choose(builder, ">", _choose(builder, "<", a, [_VECTOR(40)]), [_VECTOR(-40)])
    biased = builder.fptosi(_polynomial(builder, x, [1 / math.log(2), 127.5]), _BITS)
    octaves = _polynomial(builder, builder.sitofp(biased, _VECTOR), [1, -127])
    rest = builder.fsub(x, builder.fmul(octaves, _VECTOR(math.log(2))))
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(5, -1, -1)])
    return [builder.fmul(series, builder.bitcast(builder.shl(biased, _BITS(23)), _VECTOR))]


_define([min], {(1, 1): 1})(lambda builder, a, b: _choose(builder, "<", a, b))
_define([max], {(1, 1): 1})(lambda builder, a, b: _choose(builder, ">", a, b))
_define([abs], {(1,): 1})(lambda builder, a: [_call(builder, "fabs", _VECTOR, *a)])
_define([math.sqrt], {(1,): 1})(lambda builder, a: [_call(builder, "sqrt", _VECTOR, *a)])
_define([complex], {(1, 1): 2})(lambda builder, a, b: a + b)
_define([np.conj], {(2,): 2})(lambda builder, a: [a[0], builder.fneg(a[1])])
_define([np.real], {(1,): 1, (2,): 1})(lambda builder, a: a[:1])
_define([np.imag], {(2,): 1})(lambda builder, a: a[1:])
overload_attribute(_Value, "real")(lambda a: lambda a: np.real(a))
overload_attribute(_Value, "imag")(lambda a: lambda a: np.imag(a))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(first, [args[1]]), _VECTOR.as_pointer())


def _is_row(kind: Any) -> bool:
    return (kind.dtype, kind.ndim, kind.layout) == (types.float32, 1, "C")


def _load(typing_context: Any, row: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, args), align=4)
        return cgutils.pack_array(builder, [vector])

    return (_Value(1)(row, types.intp), generate) if _is_row(row) else None


def _store(typing_context: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = builder.extract_value(args[2], 0)
        builder.store(vector, _address(context, builder, signature, args), align=4)

    return (types.void(row, types.intp, _Value(1)), generate) if _is_row(row) else None


def _total(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.extract_value(args[0], 0)
        for width in (8, 4, 2, 1):
            partners = ir.VectorType(_INDEX, LANES)([lane ^ width for lane in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_Value(1)), generate


load = cast(Callable[[Array, int], Any], intrinsic(_load))
"""In a kernel, `row[start : start + LANES]` of a float32 row. No bounds are checked."""

store = cast(Callable[[Array, int, Any], None], intrinsic(_store))
"""In a kernel, set `row[start : start + LANES]` of a float32 row. No bounds are checked."""

total = cast(Callable[[Any], float], intrinsic(_total))
"""In a kernel, the sum of a real value's lanes."""
