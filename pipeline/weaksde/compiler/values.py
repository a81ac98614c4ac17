"""Numbers that exist only when the machine code runs. Arithmetic on them writes instructions.

A value is a float, a 64-bit integer or a truth value, or a vector of one of these. Integers are
signed and wrap around, and `//`, `%` and `>>` round down, as in Python. Vectors of floats may
contract a*b + c into one rounding. Nothing else of fast-math is allowed, since that would hide NaN
and infinity.
"""

import hashlib
from collections.abc import Callable
from contextvars import ContextVar
from functools import partialmethod
from numbers import Integral, Real
from typing import Any

import numpy as np
from llvmlite import ir

TRUTH, INTEGER, FLOAT = ir.IntType(1), ir.IntType(64), ir.DoubleType()
INDEX = ir.IntType(32)  # of a lane
BYTE = ir.IntType(8)

BUILDER: ContextVar[Any] = ContextVar("builder")  # where the next instruction goes


class Untranslatable(TypeError):
    """Python that would mean something else as machine code. It is a mistake in weaksde itself."""


class Value:
    __slots__ = ("ir",)
    __array_ufunc__ = None  # so that NumPy's scalars leave the arithmetic to this class
    __hash__ = None  # type: ignore[assignment]  # a dictionary would never find it

    def __init__(self, instruction: Any) -> None:
        self.ir = instruction

    def __bool__(self) -> bool:
        raise Untranslatable("Branch only in a function that is marked.")

    def _arithmetic(self, name: str, other: Any, reflected: bool = False) -> "Value":
        a, b = unified(*((other, self) if reflected else (self, other)), at_least=INTEGER)
        if element_of(a.type) == INTEGER:
            return Value(getattr(BUILDER.get(), name)(a, b))
        flags = ["contract"] if isinstance(a.type, ir.VectorType) else []
        return Value(getattr(BUILDER.get(), f"f{name}")(a, b, flags=flags))

    def _instruction(self, name: str, least: Any, other: Any, reflected: bool = False) -> "Value":
        a, b = unified(*((other, self) if reflected else (self, other)), at_least=least)
        if least != FLOAT and element_of(a.type) == FLOAT:
            raise Untranslatable("`//`, `%` and the operators on bits take no floats.")
        return Value(getattr(BUILDER.get(), name)(a, b))

    def _divided(self, part: int, other: Any, reflected: bool = False) -> Any:
        """A part of `divmod`. The CPU rounds its quotient towards zero."""
        a: Any = self
        if not reflected and isinstance(other, int) and other >= 0 and other.bit_count() <= 1:
            if not other:
                raise Untranslatable("An integer is divided by zero.")
            return a & (other - 1) if part else a >> (other.bit_length() - 1)
        quotient: Any = self._instruction("sdiv", INTEGER, other, reflected)
        rest: Any = self._instruction("srem", INTEGER, other, reflected)
        divisor = self if reflected else other
        is_above = (rest != 0) & ((rest ^ divisor) < 0)
        return rest + where(is_above, divisor, 0) if part else quotient - is_above

    def _compare(self, relation: str, other: Any) -> Any:
        (a, b), builder = unified(self, other, at_least=INTEGER), BUILDER.get()
        if element_of(a.type) == INTEGER:
            return Value(builder.icmp_signed(relation, a, b))
        compare = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        return Value(compare(relation, a, b))

    def __neg__(self) -> Any:
        builder, (a,) = BUILDER.get(), unified(self, at_least=INTEGER)
        return Value((builder.fneg if element_of(a.type) == FLOAT else builder.neg)(a))

    def __invert__(self) -> Any:
        return Value(BUILDER.get().not_(self.ir))

    def __abs__(self) -> Any:
        if element_of(self.ir.type) == FLOAT:
            return of_floats("fabs")(self)
        return where(self._compare("<", 0), -self, self)

    def __pow__(self, exponent: int) -> Any:
        if not (isinstance(exponent, int) and exponent > 0):
            raise Untranslatable("The exponent of `**` must be a positive whole constant.")
        result: Any = self
        for bit in f"{exponent:b}"[1:]:
            result = result * result * self if bit == "1" else result * result
        return result


def _define_operators() -> None:
    methods: dict[str, tuple[Any, ...]] = {
        **{name: (Value._arithmetic, name) for name in ("add", "sub", "mul")},
        "truediv": (Value._instruction, "fdiv", FLOAT),
        "floordiv": (Value._divided, 0),
        "mod": (Value._divided, 1),
        "lshift": (Value._instruction, "shl", INTEGER),
        "rshift": (Value._instruction, "ashr", INTEGER),
        "and": (Value._instruction, "and_", TRUTH),
        "or": (Value._instruction, "or_", TRUTH),
        "xor": (Value._instruction, "xor", TRUTH),
    }
    for name, method in methods.items():
        setattr(Value, f"__{name}__", partialmethod(*method))
        setattr(Value, f"__r{name}__", partialmethod(*method, reflected=True))
    relations = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
    for name, relation in relations.items():
        setattr(Value, f"__{name}__", partialmethod(Value._compare, relation))


_define_operators()


def element_of(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def shaped_like(kind: Any, element: Any) -> Any:
    return ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element


def type_of(value: Any) -> Any:
    if isinstance(value, Value):
        return value.ir.type
    if isinstance(value, bool | np.bool_):
        return TRUTH
    if not isinstance(value, Real):
        raise Untranslatable(f"Machine code cannot hold a {type(value).__name__}.")
    return INTEGER if isinstance(value, Integral) else FLOAT


def common_type(kinds: list[Any], at_least: Any = TRUTH) -> Any:
    if at_least is TRUTH and all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    element = max(at_least, *map(element_of, kinds), key=(TRUTH, INTEGER, FLOAT).index)
    return shaped_like(max(kinds, key=lambda kind: isinstance(kind, ir.VectorType)), element)


def unified(*values: Any, at_least: Any = TRUTH) -> list[Any]:
    kind = common_type(list(map(type_of, values)), at_least)
    return [widened(value, kind) for value in values]


def widened(value: Any, kind: Any) -> Any:
    """The LLVM operand of this type for a value or a Python number. Nothing is ever cut off."""
    own, element, builder = type_of(value), element_of(kind), BUILDER.get()
    if own != kind and common_type([own, kind]) != kind:
        raise Untranslatable(f"A value of type {own} does not fit where {kind} is needed.")
    if not isinstance(value, Value):
        number = float(value) if element == FLOAT else (int(value) + 2**63) % 2**64 - 2**63
        return ir.Constant(kind, element(number)) if kind != element else element(number)
    operand = value.ir
    if element_of(own) != element:
        convert = builder.uitofp if element_of(own) == TRUTH else builder.sitofp
        operand = (convert if element == FLOAT else builder.zext)(
            operand, shaped_like(own, element)
        )
    if operand.type == kind:
        return operand
    first = builder.insert_element(ir.Constant(kind, None), operand, INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(shaped_like(kind, INDEX), None))


def external(name: str, result: Any, *operands: Any) -> Any:
    """Call one of LLVM's intrinsics, or a function of the C library."""
    builder = BUILDER.get()
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [operand.type for operand in operands]), name
    )
    return Value(builder.call(function, operands))


def table_of(data: bytes) -> Any:
    """Bytes that are part of the machine code."""
    module, name = BUILDER.get().module, f"table_{hashlib.sha256(data).hexdigest()[:16]}"
    if name not in module.globals:
        table = ir.GlobalVariable(module, ir.ArrayType(BYTE, len(data)), name)
        table.initializer = table.value_type(bytearray(data))
        table.global_constant, table.linkage, table.align = True, "private", 64
    return module.globals[name]


def of_floats(intrinsic: str) -> Callable[..., Any]:
    def function(*values: Any) -> Any:
        operands = unified(*values, at_least=FLOAT)
        kind = operands[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        return external(f"llvm.{intrinsic}.{suffix}", kind, *operands)

    return function


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """Both choices are computed."""
    if not isinstance(condition, Value):
        return then if condition else otherwise
    kind = common_type(list(map(type_of, (condition, then, otherwise))))
    return Value(BUILDER.get().select(condition.ir, widened(then, kind), widened(otherwise, kind)))


def high_bits(word: Any, dropped: int) -> Any:
    """word >> dropped, with the word read as unsigned."""
    return Value(BUILDER.get().lshr(*unified(word, dropped)))


def truncated(value: Any) -> Any:
    """A float as an integer, rounded towards zero."""
    return Value(BUILDER.get().fptosi(value.ir, INTEGER))
