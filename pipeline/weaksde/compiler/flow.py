"""Run a function's statements, so that its branches and loops become those of the machine code.

A branch on a constant is taken at once, and a loop over anything but a `range` is unrolled. A name
keeps its type throughout a loop, and lives on after a branch or loop only if every way there
defines it.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial, reduce
from types import CodeType
from typing import Any

from weaksde.compiler.bounds import PLACE
from weaksde.compiler.language import Definition, assigned, contents, range_of
from weaksde.compiler.memory import Fields, form, leaves, rebuilt
from weaksde.compiler.values import (
    BUILDER,
    INTEGER,
    TRUTH,
    Untranslatable,
    Value,
    common_type,
    type_of,
    where,
    widened,
)

Names = dict[str, Any]
Edge = tuple[Any, Names]  # a block that has no end yet, and what some names hold there

_RESULT = "the result"


def run(definition: Definition, arguments: Sequence[Any]) -> Any:
    """Write the function's instructions at the current place, and return its result."""
    body, function = definition.tree.body, definition.function
    code, cells = function.__code__, (cell.cell_contents for cell in function.__closure__ or ())
    names = _BUILT_IN | function.__globals__ | dict(zip(code.co_freevars, cells, strict=True))
    for local in code.co_varnames + code.co_cellvars:
        names.pop(local, None)
    names |= zip(code.co_varnames[: code.co_argcount], arguments, strict=True)
    return _Frame(names, code.co_filename).result_of(body)


class _Frame:
    def __init__(self, names: Names, file: str) -> None:
        self._names, self._file = names, file
        self._returns: list[Edge] = []
        self._loops: list[tuple[list[str], list[Edge], list[Edge]]] = []

    def result_of(self, body: Sequence[ast.stmt]) -> Any:
        if self.run(body):
            self._returns.append((BUILDER.get().block, {_RESULT: None}))
        return _joined(self._returns)[_RESULT]

    def run(self, statements: Sequence[ast.stmt]) -> bool:
        """Run some statements, and return whether what follows them can be reached."""
        for node in statements:
            outer = PLACE.set(f"{self._file}, line {node.lineno}")
            try:
                if not self._statement(node):
                    return False
            except Exception as error:
                error.add_note(f"While compiling {PLACE.get()}")
                raise
            finally:
                PLACE.reset(outer)
        return True

    def _statement(self, node: ast.stmt) -> bool:
        if isinstance(node, ast.If):
            return self._if(node)
        if isinstance(node, ast.While):
            return self._loop(node, lambda: self._value(node.test), lambda: None)
        if isinstance(node, ast.For):
            return self._for(node)
        if isinstance(node, ast.FunctionDef):
            self._names[node.name] = partial(self._call, node)
        elif isinstance(node, ast.Return):
            result = node.value and self._value(node.value)
            self._returns.append((BUILDER.get().block, {_RESULT: result}))
        elif isinstance(node, ast.Break | ast.Continue):
            if not self._loops:
                raise Untranslatable("An unrolled loop has no `break` or `continue`.")
            changing, repeats, exits = self._loops[-1]
            (exits if isinstance(node, ast.Break) else repeats).append(self._here(changing))
        else:
            self._value(node)
        return not isinstance(node, ast.Return | ast.Break | ast.Continue)

    def _call(self, function: ast.FunctionDef, *arguments: Any) -> Any:
        """Write a local function's code here. As in Python, it reads the names around it, and those
        that it assigns are its own."""
        own = {name for statement in function.body for name in assigned(statement)}
        names = {name: value for name, value in self._names.items() if name not in own}
        names |= zip((parameter.arg for parameter in function.args.args), arguments, strict=True)
        return _Frame(names, self._file).result_of(function.body)

    def _value(self, node: Any) -> Any:
        """Python runs it once, so a change to a Python object would ignore branches and loops."""
        if not hasattr(node, "code"):
            plain = _Rewriter().visit(node)
            is_value = isinstance(node, ast.expr)
            tree = ast.Expression(plain) if is_value else ast.Module([plain], [])
            node.code = compile(tree, self._file, "eval" if is_value else "exec")
        used = {name: self._names.get(name) for name in _names_in(node.code)}
        before = {name: contents(thing) for name, thing in used.items()}
        result = eval(node.code, self._names)
        if changed := [name for name, thing in used.items() if [contents(thing)] != [before[name]]]:
            raise Untranslatable(
                f"Compiled code cannot change the Python object `{changed[0]}`. Assign a new "
                "tuple to the name, or use an array."
            )
        return result

    def _here(self, changing: list[str]) -> Edge:
        return BUILDER.get().block, {n: self._names[n] for n in changing if n in self._names}

    def _resume(self, changing: list[str], edges: list[Edge]) -> bool:
        for name in changing:
            self._names.pop(name, None)
        if edges:
            self._names |= _joined(edges)
        return bool(edges)

    def _if(self, node: ast.If) -> bool:
        if not isinstance(condition := self._value(node.test), Value):
            return self.run(node.body if condition else node.orelse)
        changing, ends = assigned(node), []
        _, before = self._here(changing)
        for block, statements in zip(_fork(condition), (node.body, node.orelse), strict=True):
            self._resume(changing, [(block, before)])
            if self.run(statements):
                ends.append(self._here(changing))
        return self._resume(changing, ends)

    def _for(self, node: ast.For) -> bool:
        assert isinstance(node.target, ast.Name)
        name, limits = node.target.id, list(map(self._value, range_of(node)))
        if not limits:
            return self._unrolled(node, name)
        self._names[name], stop, step = (*([0, *limits] if len(limits) == 1 else limits), 1)[:3]
        if any(type_of(limit) != INTEGER for limit in limits) or (step == 0) is True:
            raise Untranslatable("A range takes integers, and its step is not 0.")

        def goes_on() -> Any:
            now = self._names[name]
            return _choose(step < 0, lambda: now > stop, lambda: now < stop)

        def advance() -> None:
            operands = (widened(value, INTEGER) for value in (self._names[name], step))
            self._names[name] = Value(BUILDER.get().add(*operands, flags=["nsw"]))

        self._loop(node, goes_on, advance)
        del self._names[name]  # Python would leave the last value in it, not the one after
        return True

    def _unrolled(self, node: ast.For, name: str) -> bool:
        loops, self._loops, goes_on = self._loops, [], True
        for item in self._value(node.iter):
            self._names[name] = item
            if not (goes_on := self.run(node.body)):
                break
        self._loops = loops
        return goes_on

    def _loop(
        self, node: ast.For | ast.While, goes_on: Callable[[], Any], advance: Callable[[], None]
    ) -> bool:
        builder, changing = BUILDER.get(), assigned(node)
        entry, head = self._here(changing), builder.append_basic_block()
        builder.position_at_end(head)
        carried = {
            name: rebuilt(value, (Value(builder.phi(type_of(leaf))) for leaf in leaves(value)))
            for name, value in entry[1].items()
        }
        _branch(entry, head, carried)
        self._resume(changing, [(head, carried)])
        repeats: list[Edge] = []
        exits: list[Edge] = []
        if (condition := goes_on()) is not True:
            body, end = _fork(condition)
            exits.append((end, carried))
            builder.position_at_end(body)
        self._loops.append((changing, repeats, exits))
        if self.run(node.body):
            repeats.append(self._here(changing))
        self._loops.pop()
        if self._resume(changing, repeats):
            advance()
            _branch(self._here(changing), head, carried)
        return self._resume(changing, exits)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from (name for name in code.co_names if name != "__annotations__")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _check_forms(name: str, values: Sequence[Any]) -> None:
    if len(set(map(form, values))) > 1:
        raise Untranslatable(f"Where branches or turns of a loop meet, {name} must have one form.")


def _truth(value: Any) -> Any:
    return value if type_of(value) == TRUTH else value != 0


def _fork(condition: Any) -> tuple[Any, Any]:
    builder = BUILDER.get()
    blocks = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(widened(_truth(condition), TRUTH), *blocks)
    return blocks


def _branch(edge: Edge, target: Any, phis: Names) -> None:
    builder, (block, names) = BUILDER.get(), edge
    builder.position_at_end(block)
    for name, value in phis.items():
        _check_forms(name, (value, names[name]))
        for phi, leaf in zip(leaves(value), leaves(names[name]), strict=True):
            phi.ir.add_incoming(widened(leaf, phi.ir.type), block)
    builder.branch(target)


def _joined(edges: list[Edge]) -> Names:
    """Go on where the edges meet. Returns what the names hold there."""
    builder, (block, first) = BUILDER.get(), edges[0]
    if len(edges) == 1:
        builder.position_at_end(block)
        return first
    target, same, phis = builder.append_basic_block(), {}, {}
    builder.position_at_end(target)
    for name, value in first.items():
        if any(name not in names for _, names in edges):
            continue
        if all(names[name] is value for _, names in edges):
            same[name] = value
        else:
            _check_forms(name, [names[name] for _, names in edges])
            columns = zip(*(leaves(names[name]) for _, names in edges), strict=True)
            kinds = (common_type(list(map(type_of, column))) for column in columns)
            phis[name] = rebuilt(value, (Value(builder.phi(kind)) for kind in kinds))
    for edge in edges:
        _branch(edge, target, phis)
    builder.position_at_end(target)
    return same | phis


def _choose(condition: Any, *choices: Callable[[], Any]) -> Any:
    if not isinstance(condition, Value):
        return choices[not condition]()
    edges = []
    for block, choice in zip(_fork(condition), choices, strict=True):
        BUILDER.get().position_at_end(block)
        result = choice()
        edges.append((BUILDER.get().block, {_RESULT: result}))
    return _joined(edges)[_RESULT]


class _Rewriter(ast.NodeTransformer):
    """What Python lets no class of ours define becomes a call."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.ctx, ast.Load):
            return self.generic_visit(node)
        node.value = self._call("<record>", node, node.value)
        return node

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return self._call("<choose>", node, node.test, node.body, node.orelse)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._call("<and>" if isinstance(node.op, ast.And) else "<or>", node, *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return self._call("<not>", node, node.operand)
        return self.generic_visit(node)

    def _call(self, name: str, node: ast.expr, first: ast.expr, *later: ast.expr) -> ast.expr:
        delayed = (ast.Lambda(_no_parameters(), self.visit(operand)) for operand in later)
        call = ast.Call(ast.Name(name, ast.Load()), [self.visit(first), *delayed], [])
        return ast.fix_missing_locations(ast.copy_location(call, node))


@cache
def _no_parameters() -> ast.arguments:
    return ast.arguments([], [], None, [], [], None, [])


def _record(thing: Any) -> Fields:
    if not isinstance(thing, Fields):
        raise Untranslatable("Compiled code can assign only to the attributes of a record.")
    return thing


def _and(first: Any, *later: Callable[[], Any]) -> Any:
    return _choose(first, lambda: _and(later[0](), *later[1:]), lambda: first) if later else first


def _or(first: Any, *later: Callable[[], Any]) -> Any:
    return _choose(first, lambda: first, lambda: _or(later[0](), *later[1:])) if later else first


def _first_by(precedes: Callable[[Any, Any], Any], first: Any, *others: Any) -> Any:
    return reduce(lambda a, b: where(precedes(b, a), b, a), (first, *others) if others else first)


_BUILT_IN: Names = {
    "<choose>": _choose,
    "<record>": _record,
    "<and>": _and,
    "<or>": _or,
    "<not>": lambda value: ~_truth(value) if isinstance(value, Value) else not value,
    "len": lambda sized: sized.shape[0] if hasattr(sized, "shape") else len(sized),
    "min": partial(_first_by, operator.lt),
    "max": partial(_first_by, operator.gt),
}
