"""The statements that compute formulas, inside the loop over lanes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count

import sympy
from sympy import Expr, Symbol, default_sort_key

from weaksde.formula.functions import Both, Fallback, joined, with_own_functions
from weaksde.kernel.printer import Printer, chained
from weaksde.model.kinks import DISTANCE, DISTANCES, MeanOfLimits
from weaksde.model.safeguards import safeguarded
from weaksde.model.symbols import SAME_FOR_ALL_PATHS


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" if line else line for line in lines]


class Body:
    """The loads and stores of some rows of state, and the formulas in between."""

    defers_fallbacks = False  # to another body, for the paths that are not `usual`

    def __init__(self, rows: Sequence[Symbol], stage_names: Collection[Symbol] = ()) -> None:
        self.printer = Printer(stage_names)
        self.new_state = [Symbol(f"new_{y}") for y in rows]
        self.fault_row = f"{len(rows)} * TILE + i"
        candidates = (Symbol(f"c{n}", real=True) for n in count(1))
        self.temporaries = (name for name in candidates if name not in stage_names)
        self.loads = [
            *(f"{y} = load(state, {k} * TILE + i)" for k, y in enumerate(rows)),
            f"alive = {chained('&', (f'is_finite({y})' for y in rows))}",
        ]
        self.stores = [f"store(state, {k} * TILE + i, {y})" for k, y in enumerate(self.new_state)]
        self.usual: list[str] = []  # masks

    def over_lanes(self, lines: list[str], width: int) -> list[str]:
        return [f"for i in range(0, TILE, {width}):", *indented(self.loads + lines)]

    def shared(self, values: Mapping[Symbol, Expr]) -> list[str]:
        """The lines that compute some values. Common subexpressions come first."""
        return self._lazily({name: safeguarded(value) for name, value in values.items()})

    def _lazily(self, values: Mapping[Symbol, Expr]) -> list[str]:
        """The other side of a fallback is computed only if some lane needs it."""
        nodes = list(dict.fromkeys(n for value in values.values() for n in _fallbacks(value)))
        if not nodes:
            return self._at_once(values)
        tests, names, others = ({n: next(self.temporaries) for n in nodes} for _ in range(3))
        first = {name: value for name, value in values.items() if not value.has(Fallback)}
        last = {name: v.xreplace(names) for name, v in values.items() if name not in first}
        for n in nodes:
            first |= {tests[n]: n.args[0], names[n]: n.args[1]}
        lines, usable = self._lazily(first), self.printer.mask(joined(Both, tests.values()))
        if self.defers_fallbacks:
            self.usual.append(usable)
            return [*lines, *self._at_once(last)]
        rarely = self._with_limits({others[n]: n.args[2] for n in nodes}) + [
            f"{names[n]} = where({tests[n]} == 1.0, {names[n]}, {others[n]})" for n in nodes
        ]
        return [*lines, f"if any_lane(~({usable})):", *indented(rarely), *self._at_once(last)]

    def _with_limits(self, values: Mapping[Symbol, Expr]) -> list[str]:
        limits = {name: v.args[0] for name, v in values.items() if isinstance(v, MeanOfLimits)}
        lines = self._lazily({name: v for name, v in values.items() if name not in limits})
        if not limits:
            return lines
        return [
            *lines,
            " = ".join(f"{name}_sides" for name in limits)
            + f" = ({', '.join(['broadcast(nan)'] * len(DISTANCES))})",
            f"for side in range({len(DISTANCES)}):",
            f"    {DISTANCE} = broadcast(constant({DISTANCES})[side])",
            *indented(self._lazily(limits)),
            *(f"    {name}_sides = (*{name}_sides[1:], {name})" for name in limits),
            *(f"{name} = limit_from_sides({name}_sides)" for name in limits),
        ]

    def _at_once(self, values: Mapping[Symbol, Expr]) -> list[str]:
        if not (families := _innermost_powers(values.values())):
            return self._without_powers(values)
        bases = {base: base if base.is_Atom else next(self.temporaries) for base in families}
        lines = self._without_powers({name: base for base, name in bases.items() if name != base})
        names = {power: next(self.temporaries) for family in families.values() for power in family}
        for base, family in families.items():
            targets = ", ".join(str(names[power]) for power in family)
            exponents = [_as_fraction(power.exp) for power in family]
            lines.append(f"[{targets}] = powers({self.printer.value(bases[base])}, {exponents})")
        return lines + self._at_once({name: v.xreplace(names) for name, v in values.items()})

    def _without_powers(self, values: Mapping[Symbol, Expr]) -> list[str]:
        common, results = sympy.cse(
            list(values.values()), self.temporaries, order="none", ignore=SAME_FOR_ALL_PATHS
        )
        # The root of a real temporary's square turns into SymPy's own Abs.
        return [
            self.printer.assignment(name, with_own_functions(value))
            for name, value in [*common, *zip(values, results, strict=True)]
        ]


def _fallbacks(node: Expr) -> Iterator[Expr]:
    """The outermost fallbacks in a formula."""
    if isinstance(node, Fallback):
        yield node
    else:
        for argument in node.args:
            yield from _fallbacks(argument)


def _innermost_powers(values: Iterable[Expr]) -> dict[Expr, list[Expr]]:
    """The fractional powers of each base that holds none itself."""
    families: dict[Expr, list[Expr]] = {}
    for power in sorted(frozenset().union(*map(_fractional_powers, values)), key=default_sort_key):
        if not _fractional_powers(power.base):
            families.setdefault(power.base, []).append(power)
    return families


@lru_cache(maxsize=100_000)
def _fractional_powers(node: Expr) -> frozenset[Expr]:
    """The powers with a constant fractional exponent whose base differs between paths."""
    is_one = (
        node.is_Pow
        and node.exp.is_number
        and node.exp.is_real
        and (2 * float(node.exp)) % 1  # by value, since a float exponent may be a whole number
        and node.free_symbols - SAME_FOR_ALL_PATHS
    )
    return frozenset([node] if is_one else []).union(*map(_fractional_powers, node.args))


def _as_fraction(number: Expr) -> str:
    """An exponent as text. Its irrational part is rounded alone, so π and π − 1 differ by 1."""
    whole, rest = number.as_coeff_Add()
    factor, irrational = rest.as_coeff_Mul()
    return str(
        sympy.Rational(whole) + sympy.Rational(factor) * sympy.Rational(irrational.evalf(30))
    )
