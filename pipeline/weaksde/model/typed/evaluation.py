"""The value of one formula of a typed step."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import product

from sympy import Add, Expr, Integer, Mul, Rational, S

from weaksde import limits
from weaksde.formula.function_table import FUNCTIONS, function_named, truth
from weaksde.formula.functions import Abs
from weaksde.formula.grammar import wrong_count
from weaksde.formula.logarithms import with_logarithms_shown
from weaksde.formula.sites import REDUCTIONS
from weaksde.formula.suggestions import advice_on_function
from weaksde.formula.tokens import Token
from weaksde.model.expansion import AcrossSites, MissingDerivative, second_order_on_sites
from weaksde.model.one_step import Assign
from weaksde.model.step import StepBuilder
from weaksde.model.symbols import STEP, TIME
from weaksde.model.typed import coefficients, matrices, noise, sequences, values
from weaksde.model.typed.ambiguities import entrywise_slip
from weaksde.model.typed.coefficients import Place
from weaksde.model.typed.loops import Loops
from weaksde.model.typed.parser import ON_SUBSCRIPTS
from weaksde.model.typed.scope import Scope
from weaksde.model.typed.sites import SiteNotation
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import (
    Apply,
    Call,
    Function,
    Index,
    Name,
    Node,
    Product,
    Sum,
    parts_of,
)
from weaksde.model.typed.values import Bound, Matrix, Mistake, Value, entries, fitted, is_number

_DISCRETE = {"two_point": noise.two_point, "three_point": noise.three_point}
STEP_FUNCTIONS = (*coefficients.NAMES, *_DISCRETE, "correlated", "first_half", "expm", "sum")
# A step or a job may give these another meaning, as it could before they were built in.
REDEFINABLE = ("f_stratonovich", "expm", "first_half", "Dg")


@dataclass(frozen=True)
class _Local:
    function: Function
    scope: Scope  # as it was where the function was defined
    run_body: Callable[[Bound], Bound]  # from the arguments to all its own names


class Evaluation:
    def __init__(self, source: Source, scope: Scope, builder: StepBuilder) -> None:
        self._source, self._scope, self._builder = source, scope, builder
        self._sde, self._noises = builder.sde, len(builder.sde.columns)
        self._coefficients = coefficients.Coefficients(builder)
        self._locals: dict[str, _Local] = {}
        self._calls: list[_Local] = []  # those under way
        self._depth = 0
        self.noise_indices: set[Token] = set()  # where one stands alone in brackets
        self.noise_formulas: set[Token] = set()  # where one stands in any other formula
        self._lists: set[Value] = set()  # the matrices that were typed as lists of vectors
        self.reads_unknown = False
        self._doubt = ""  # what to add to a mistake that a vector of the noises may have caused
        self._sites = SiteNotation(scope, builder, self.value, self.noise_indices)
        self.sequences = sequences.Sequences(
            scope, self.value, self.noise_indices, self.noise_formulas
        )
        self.loops = Loops(scope, builder, self.value)

    @contextmanager
    def at(self, token: Token) -> Iterator[None]:
        """Put the caret there for any mistake that has no place yet."""
        try:
            yield
        except (Mistake, ArithmeticError) as error:
            doubt = self._doubt if f"a vector of {self._noises}" in str(error) else ""
            raise self._source.error(f"{error}{doubt}", token.position) from None
        except AcrossSites as error:
            message = f"{token.text} needs {error}. {second_order_on_sites(self._sde)}"
            raise self._source.error(message, token.position) from None
        except MissingDerivative as error:
            message = f"{token.text} needs {error}, or use a scheme without derivatives."
            raise self._source.error(message, token.position) from None

    def define(self, function: Function, run_body: Callable[[Bound], Bound]) -> None:
        name = function.name.text
        is_fixed = name in STEP_FUNCTIONS and name not in REDEFINABLE
        if name in self._locals or is_fixed or self._scope.is_state(name):
            raise Mistake(f"{name} already has a meaning. Give the function another name.")
        frozen = copy(self._scope)
        frozen.own = dict(frozen.own)
        self._locals[name] = _Local(function, frozen, run_body)

    def kept(self, name: str, value: Value) -> Value:
        named = values.shaped_like(value, map(partial(self._builder.kept, name), entries(value)))
        if value in self._lists:
            self._lists.add(named)
        return named

    def warn(self, token: Token, message: str) -> None:
        line = self._source.line_of(token.position)
        self._builder.notes.setdefault(message, f"line {line}: {message}")

    def for_noises(self, indices: Sequence[Token], bound: Bound) -> Iterator[Bound]:
        """The first index changes fastest."""
        for numbers in product(range(1, self._noises + 1), repeat=len(indices)):
            self._builder.work.spend(len(indices))
            pairs = zip(indices, reversed(numbers), strict=True)
            yield {**bound, **{index.text: Integer(n) for index, n in pairs}}

    def shares(self, formula: Node, count: int, bound: Bound) -> list[Value]:
        """What each of so many names on the left of a line gets from its formula."""
        if count == 1:
            return [self.value(formula, bound)]
        if isinstance(formula, Call) and not formula.others:
            # Each part of a list may be a vector, also if a function returns that list.
            if formula.token.text == "[" and len(formula.arguments) == count:
                return [self.value(part, bound) for part in formula.arguments]
            if local := self._locals.get(name := formula.token.text):
                with self.at(formula.token), self._inside(local, formula, bound) as own:
                    parts = self.shares(local.function.formula, count, own)
                if local.function.is_block:
                    return parts
                return [self.kept(name, entries(p)[0] if is_number(p) else p) for p in parts]
        return list(entries(fitted(self.value(formula, bound), (STEP,) * count, "the right side")))

    def value(self, node: Node, bound: Bound) -> Value:
        self._builder.work.spend(1)
        self._depth += 1
        try:
            with self.at(node.token):
                if self._depth > limits.CALL_NESTING:
                    raise Mistake(
                        f"this formula is nested too deeply: the limit is {limits.CALL_NESTING} "
                        "levels, with its local functions. Give names to its parts."
                    )
                return self._value(node, bound)
        finally:
            self._depth -= 1

    def _value(self, node: Node, bound: Bound) -> Value:
        match node:
            case Name(token):
                value = bound[token.text] if token.text in bound else self._named(token.text, bound)
                if self._scope.is_definition(token.text) and token.text not in bound:
                    self._warn_of_ignored_arguments(token, bound, has_time=False)
                if unknowns := self._builder.unknowns:
                    self.reads_unknown |= any(entry.has(*unknowns) for entry in entries(value))
                return value
            case Apply(_, function):
                return self._applied(node, function, bound)
            case Product():
                return self._product(node, bound)
            case Index():
                if term := self.sequences.resolved(node, bound):
                    return self.value(term, bound)
                at_site = self._sites.at_site(node, bound)
                return self._part(node, bound) if at_site is None else at_site
            case Sum(span=None) if hidden := self.loops.among(node.indices, bound):
                raise Mistake(
                    f"{hidden} is ambiguous. It is a new index here, and already the index of a "
                    "loop or a sum. Rename one."
                )
            case Sum() if node.token.text in REDUCTIONS:
                return self._sites.over_pairs(node, bound)
            case Sum(_, _, indices, _, span):
                if not span:
                    return self._sum(node, self.for_noises(indices, bound))
                with self.loops.running(span, bound) as numbers:
                    index = span.index.text
                    return self._sum(node, ({**bound, index: Integer(n)} for n in numbers))
            case Call():
                return self._call(node, bound)

    def _sum(self, node: Sum, rounds: Iterable[Bound]) -> Value:
        chosen = (
            each for each in rounds if not node.condition or self._holds(node.condition, each)
        )
        return self._each(Add, [S.Zero, *(self.value(node.term, each) for each in chosen)])

    def _part(self, node: Index, bound: Bound) -> Value:
        base, indices = node.base, node.indices
        is_integral = isinstance(base, Name) and base.token.text == "I" and len(indices) == 2
        is_hidden = is_integral and self._scope.meaning("I")  # as in an SIR model
        if isinstance(base, Call) and self._is_dg(base, bound) and len(indices) != 2:
            whole, indices = self._jacobian_of_g(base, indices[-1], bound), indices[:-1]
        else:
            whole = self._scope.double_integrals if is_hidden else self.value(base, bound)
        for index, count in zip(reversed(indices), reversed(values.shape(whole)), strict=False):
            if index.token in self.noise_indices and count != self._noises:
                raise Mistake(
                    f"{index.token.text} runs over the {self._noises} noise(s), but there are "
                    f"{count} components here. Leave out the index: arithmetic acts on each "
                    "component, and sum(v) adds them."
                )
        if (
            whole in self._lists
            and len(indices) == 1
            and indices[0].token not in self.noise_indices
        ):
            self.warn(
                node.token,
                "a list of vectors is a matrix with these rows, so one index takes a column of it. "
                "To get the vectors, assign the list to as many names, as in [a, b] = ...",
            )
        return values.part(whole, [self.value(index, bound) for index in indices])

    def _is_dg(self, call: Call, bound: Bound) -> bool:
        is_defined = self._scope.is_definition("Dg") and "Dg" not in bound
        return call.token.text == "Dg" and not (is_defined or "Dg" in self._locals)

    def _jacobian_of_g(self, call: Call, noise: Node, bound: Bound) -> Value:
        advice = " The last index of Dg is the noise."
        r = values.place(self.value(noise, bound), self._noises, advice)
        with self.at(call.token):
            place = self._place(call, bound, *self._arguments(call, bound, 1, 2))
            return self._coefficients.at("Dg", place, r)

    def _named(self, name: str, bound: Bound) -> Value:
        if any(sequences.index_count(name, names) for names in (bound, self._scope.own)):
            raise Mistake(
                f"{name} is a sequence. Take one of its terms, as in {name}[1]. To make a vector, "
                "write [a, b]."
            )
        if name in self._scope.of_function:
            raise Mistake(
                f"{name} has no value yet. This function assigns it, so it is not the step's "
                f"{name}. Make it an argument, or if it is an unknown, begin the line with solve."
            )
        if name in self._locals and self._scope.find(name) is None:
            raise Mistake(f"{name} is a function. Write {name}(...).")
        value = self._current(name, self._scope.get(name), self._scope)
        if name in noise.SECOND_INTEGRALS and self._noises > 1 and self._scope.is_given(name):
            self._doubt = f" {noise.NO_ENTRY}"
            if note := noise.note_on_second_integral(self._source):
                self._builder.notes.setdefault(noise.NO_ENTRY, note)
        if self._calls:
            self._check_unchanged(name, value, self._calls[-1])
        return value

    def _check_unchanged(self, name: str, value: Value, caller: _Local) -> None:
        then, function = caller.scope.find(name), caller.function.name.text
        if then is not None and self._current(name, then, caller.scope) != value:
            raise Mistake(
                f"{name} is ambiguous here, since it changes between the definition of {function} "
                f"and its use. Make {name} an argument of {function}."
            )

    def _warn_of_ignored_arguments(self, token: Token, bound: Bound, has_time: bool) -> None:
        """A coefficient or a definition does not see a function's own t, h or dW."""
        if not self._calls:
            return
        name, sde = token.text, self._sde
        given = {p.text: entries(bound[p.text]) for p in self._calls[-1].function.parameters}
        now = (TIME + Rational(sde.start_time),)
        if not has_time and given.get("t", now) != now:
            formulas = entries(Matrix((sde.drift, *sde.columns)))
            if self._scope.is_definition(name):
                formulas = entries(self._scope.get(name))
            if any(formula.has(TIME) for formula in formulas):
                self.warn(
                    token,
                    f"{name} is taken at the start of the step, and not at this function's "
                    f"argument t. For that time, write {name}(..., t).",
                )
        own = {"dW": self._scope.brownian, "ΔW": self._scope.brownian, "h": (STEP,)}
        for word in own if name == "milstein" else ():
            if given.get(word, own[word]) != own[word]:
                self.warn(
                    token,
                    "milstein uses the noise of the whole step, and not this function's argument "
                    f"{word}. For another noise, write the term out with Dg.",
                )

    def _current(self, name: str, value: Value, scope: Scope) -> Value:
        """One of the job's definitions is taken at the state as it is now."""
        if not scope.is_definition(name):
            return value
        return self._definition(name, value, Place(scope.state, TIME))

    def _definition(self, name: str, formula: Value, place: Place) -> Value:
        self._builder.own_formulas += entries(formula)
        if sites := self._sde.sites:
            formula = values.shaped_like(formula, map(sites.with_moving_ends, entries(formula)))
        beside_sde = self._scope.is_beside_sde(name)
        return self._coefficients.formula_at(name, formula, place, beside_sde)

    def _holds(self, condition: Node, bound: Bound) -> bool:
        value = self.value(condition, bound)
        if not (is_number(value) and entries(value)[0].is_Number):
            with self.at(condition.token):
                raise Mistake("this condition may use only the indices. For others, use `where`.")
        return bool(entries(value)[0] != 0)

    def _each(self, function: Callable[..., Expr], operands: Sequence[Value]) -> Value:
        if not all(map(is_number, operands)):
            operands = [self.kept("common", v) if is_number(v) else v for v in operands]
        return values.componentwise(partial(self._builder.computed, function), operands)

    def _applied(self, node: Apply | Call, function: Callable[..., Expr], bound: Bound) -> Value:
        def as_at_run_time(*numbers: Expr) -> Expr:
            """1/0 is infinite where the zero comes from the SDE, and a mistake as typed."""
            try:
                return self._builder.computed(function, *numbers)
            except ArithmeticError:
                if 0 not in numbers or all(map(_is_literal, node.arguments)):
                    raise
            return function(*(self._builder.named("zero", n) if n == 0 else n for n in numbers))

        operands = [self.value(argument, bound) for argument in node.arguments]
        can_fail = any(0 in entries(operand) for operand in operands) and function is not Add
        result = self._each(as_at_run_time if can_fail else function, operands)
        self._builder.own_formulas += entries(result) if function is not Add else ()
        if slip := entrywise_slip(node, operands, result):
            self.warn(node.token, slip)
        return result

    def _product(self, node: Product, bound: Bound) -> Value:
        result = self.value(node.factors[0], bound)
        for sign, factor in zip(node.operators, node.factors[1:], strict=True):
            right = self.value(factor, bound)
            with self.at(sign):
                is_product = sign.text == "*"
                result = (
                    self._times(result, right) if is_product else self._each(Mul, [result, right])
                )
        return result

    def _times(self, left: Value, right: Value) -> Value:
        if isinstance(left, Matrix) and values.shape(right)[:1] == (len(left.columns),):
            if isinstance(right, tuple):
                return matrices.times_vector(left, right, self._builder)
            if isinstance(right, Matrix) and not (is_number(left) or is_number(right)):
                return matrices.times_matrix(left, right, self._builder)
        if values.has_columns(left) and not is_number(right):
            columns = values.shape(left)[1]
            raise Mistake(
                f"{values.described(left)} can multiply only a number or a vector of {columns}, "
                f"such as dW, or a matrix with {columns} rows, but this is "
                f"{values.described(right)}."
            )
        if values.has_columns(right) and not is_number(left):
            raise Mistake("write the matrix first, and its product in brackets: (g(Y)*dW).")
        return self._each(Mul, [left, right])

    def _arguments(self, call: Call, bound: Bound, fewest: int, most: int) -> list[Value]:
        if message := wrong_count(call.token.text, fewest, most, len(call.arguments)):
            raise Mistake(message)
        return [self.value(argument, bound) for argument in call.arguments]

    def _call(self, node: Call, bound: Bound) -> Value:
        name, nodes = node.token.text, node.arguments
        arguments = partial(self._arguments, node, bound)
        if self._is_dg(node, bound) and self._noises > 1:
            raise Mistake(
                f"there are {self._noises} noises, and each has its own Jacobian matrix. Write "
                "Dg(Y)[r] for that of g(Y)[r], or Dg(Y)[i, k, r] for its entry in row i and "
                "column k."
            )
        is_defined = self._scope.is_definition(name) and name not in bound
        if name not in self._locals and (is_defined or name in coefficients.NAMES):
            place = self._place(node, bound, *arguments(1, 2))
            if name in coefficients.NAMES and not (is_defined and name in REDEFINABLE):
                return self._coefficients.at(name, place)
            return self._definition(name, self._scope.get(name), place)
        if node.others:
            raise Mistake("only f, g and the job's definitions take `others`. Remove it here.")
        if local := self._locals.get(name):
            with self._inside(local, node, bound) as own:
                return self.kept(name, self.value(local.function.formula, own))
        if name in REDUCTIONS and self._sde.sites:
            return self._sites.over_sites(node, *arguments(1, 1))
        if name == "correlated":
            (increments,) = arguments(1, 1)
            is_hidden = isinstance(nodes[0], Name) and nodes[0].token.text == "I"
            if is_hidden and self._noises > 1 and self._scope.meaning("I"):  # as in an SIR model
                increments = self._scope.double_integrals
            return self._correlated(increments)
        if name == "first_half":
            return values.componentwise(noise.first_half, arguments(1, 1))
        if name == "expm":
            return matrices.exponential(arguments(1, 1)[0], self._builder)
        if name in _DISCRETE:
            return self._each(_DISCRETE[name], arguments(1, 1))
        if name == "[" and len(nodes) > limits.DIMENSION:
            raise Mistake(f"a vector may have at most {limits.DIMENSION} entries. Split it up.")
        if name in ("[", "|", "sum"):
            value = self._of_components(name, arguments(1, limits.DIMENSION if name == "[" else 1))
            if (
                name == "["
                and values.has_columns(value)
                and any(n.token.text != "[" for n in nodes)
            ):
                self._lists.add(value)
            return value
        if not (known := function_named(name)):
            raise self._no_function(name, bound)
        function, fewest, most = FUNCTIONS[known]
        if known == "norm":
            components = [entry for value in arguments(1, most) for entry in entries(value)]
            function = self._sites.norm_for(node, components)
            return self.kept("norm", self._builder.computed(function, *components))
        if message := wrong_count(name, fewest, most, len(nodes)):
            raise Mistake(message)
        if known == "where" and is_number(test := self.value(nodes[0], bound)):
            decided = truth(entries(test)[0])  # as by indices; the other branch needs no value
            if decided.is_Number:
                return self.value(nodes[1 if decided else 2], bound)
        if known in ("floor", "ceil"):
            function = partial(self._rounded, function)
        return self._applied(node, function, bound)

    def _rounded(self, function: Callable[..., Expr], value: Expr) -> Expr:
        stages = (stage for stage in self._builder.stages if isinstance(stage, Assign))
        meanings = {name: meaning for stage in stages for name, meaning in stage.values.items()}
        return function(with_logarithms_shown(value, meanings))

    def _correlated(self, increments: Value) -> Value:
        """L v for a vector with an entry for each noise, and L M Lᵀ for their double integrals."""
        is_double = matrices.is_square(increments)
        model = self._scope.double_integrals if is_double else self._scope.brownian
        increments = fitted(increments, model, "the argument")
        if not (rows := self._sde.mixing):
            return increments
        mixed = self._times(matrices.from_rows(rows), increments)
        return self._times(mixed, Matrix(rows)) if is_double else mixed

    def _place(self, call: Call, bound: Bound, point: Value, time: Value | None = None) -> Place:
        """Where a coefficient or a definition is taken."""
        name, first = call.token.text, call.arguments[0]
        is_y = isinstance(first, Name) and first.token.text == "Y"
        if is_y and (meaning := self._scope.meaning("Y")) and len(self._scope.state) > 1:
            raise Mistake(
                f"Y is {meaning}, so it is not the whole state. Rename it, or list the variables "
                "as in [X, Y]."
            )
        if time is not None and all(
            entry.free_symbols - {STEP} == {TIME} for entry in entries(point)
        ):
            raise Mistake(f"the point comes first, and then the time. Write {name}(Y, t).")
        self._warn_of_ignored_arguments(call.token, bound, has_time=time is not None)
        place = entries(fitted(point, self._scope.state, f"the argument of {name}"))
        elapsed = TIME
        if time is not None:
            elapsed = entries(fitted(time, TIME, "the time"))[0] - Rational(self._sde.start_time)
            self._sites.check_time(name, elapsed)
        if call.others is None:
            return Place(place, elapsed)
        if not self._sde.sites:
            raise Mistake(
                "`others` is for a system of many sites, which sde.size gives. Remove it."
            )
        others = fitted(self.value(call.others, bound), self._scope.state, "`others`")
        return Place(place, elapsed, entries(others))

    def _of_components(self, name: str, operands: list[Value]) -> Value:
        if name == "[":
            if all(isinstance(row, tuple) and len(row) > 1 for row in operands):
                rows = (entries(fitted(row, operands[0], "each row")) for row in operands)
                return matrices.from_rows(tuple(rows))
            return tuple(fitted(value, STEP, "each component") for value in operands)
        (operand,) = operands
        if name == "|":
            if not is_number(operand) or self._builder.system_norms:
                what = "a value at every site" if is_number(operand) else values.described(operand)
                raise Mistake(
                    f"bars around {what} are ambiguous. Write norm(...) for "
                    "its length, or abs(...) for each component."
                )
            return self._each(Abs, operands)
        if values.has_columns(operand):
            raise Mistake("to add the columns of a matrix M, write sum(M[r] for r).")
        return self._builder.computed(Add, *entries(operand))

    @contextmanager
    def _inside(self, local: _Local, call: Call, bound: Bound) -> Iterator[Bound]:
        """Run the lines of a local function, and give the names with which to take its result."""
        function, scope = local.function, self._scope
        arguments = self._arguments(call, bound, *[len(function.parameters)] * 2)
        if any(local is caller for caller in self._calls):
            raise Mistake(
                f"{function.name.text} calls itself. For an implicit stage, use `solve`. For a "
                "recurrence, use a loop."
            )
        pairs = zip(function.parameters, arguments, strict=True)
        given = {token.text: self.kept(token.text, value) for token, value in pairs}
        self._calls.append(local)
        outer, scope.of_function = scope.of_function, function.assigned
        try:
            yield local.run_body(given)
        finally:
            self._calls.pop()
            scope.of_function = outer

    def _no_function(self, name: str, bound: Bound) -> Mistake:
        if any(sequences.index_count(name, names) for names in (bound, self._scope.own)):
            return Mistake(f"{name} is a sequence. Write its terms as {name}[j].")
        if name in bound or self._scope.find(name) is not None:
            return Mistake(
                f"{name} is not a function. To multiply, write {name}*(...). For a component, "
                f"write {name}[1]."
            )
        if name.endswith("_"):  # as in K_{j-1}
            return Mistake(ON_SUBSCRIPTS)
        known = [*self._locals, *STEP_FUNCTIONS, *FUNCTIONS]
        return Mistake(
            f"unknown function {name!r}.{advice_on_function(name, known)} The functions are "
            f"{', '.join(known)}. Define your own on an earlier line, as in {name}(u) = ..."
        )


def _is_literal(node: Node) -> bool:
    return isinstance(node, Apply | Product) and all(map(_is_literal, parts_of(node)))
