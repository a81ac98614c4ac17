"""Run a function's statements, so that its branches and loops become those of the machine code.

A branch on a constant is taken at once, and a loop over anything but a `range` is unrolled. A name
keeps its type throughout a loop, and lives on after a branch or loop only if every way there
defines it.
"""

import ast
import linecache
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial, reduce
from types import CodeType
from typing import Any

from weaksde.compiler.memory import leaves, rebuilt
from weaksde.compiler.values import (
    BUILDER,
    INTEGER,
    TRUTH,
    Value,
    common_type,
    type_of,
    where,
    widened,
)

Names = dict[str, Any]
Edge = tuple[Any, Names]  # a block that has no end yet, and what some names hold there

_RESULT = "the result"


def run(function: Any, arguments: Sequence[Any]) -> Any:
    """Write the function's instructions at the current place, and return its result."""
    code, cells = function.__code__, (cell.cell_contents for cell in function.__closure__ or ())
    names = _BUILT_IN | function.__globals__ | dict(zip(code.co_freevars, cells, strict=True))
    for local in code.co_varnames + code.co_cellvars:
        names.pop(local, None)
    names |= zip(code.co_varnames[: code.co_argcount], arguments, strict=True)
    frame = _Frame(names, code.co_filename)
    if frame.run(definition_of(code).body):
        frame.returns.append((BUILDER.get().block, {_RESULT: None}))
    return _joined(frame.returns)[_RESULT]


def definition_of(code: CodeType) -> ast.FunctionDef:
    return _definitions(code.co_filename)[code.co_firstlineno]


@lru_cache(maxsize=32)
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    tree = ast.parse("".join(linecache.getlines(file)), file)
    found = (node for node in _statements(tree) if isinstance(node, ast.FunctionDef))
    return {
        (node.decorator_list[0] if node.decorator_list else node).lineno: node for node in found
    }


def _statements(node: Any) -> Iterator[ast.stmt]:
    for child in (*getattr(node, "body", ()), *getattr(node, "orelse", ())):
        yield child
        yield from _statements(child)


class _Frame:
    def __init__(self, names: Names, file: str) -> None:
        self._names, self._file = names, file
        self.returns: list[Edge] = []
        self._loops: list[tuple[list[str], list[Edge], list[Edge]]] = []

    def run(self, statements: Sequence[ast.stmt]) -> bool:
        """Whether what follows them can be reached."""
        return all(map(self._statement, statements))

    def _statement(self, node: ast.stmt) -> bool:
        if isinstance(node, ast.If):
            return self._if(node)
        if isinstance(node, ast.While):
            return self._loop(node, lambda: self._value(node.test), lambda: None)
        if isinstance(node, ast.For):
            return self._for(node)
        if isinstance(node, ast.Return):
            result = node.value and self._value(node.value)
            self.returns.append((BUILDER.get().block, {_RESULT: result}))
        elif isinstance(node, ast.Break | ast.Continue):
            changing, repeats, exits = self._loops[-1]
            (exits if isinstance(node, ast.Break) else repeats).append(self._here(changing))
        else:
            exec(self._code(node), self._names)
        return not isinstance(node, ast.Return | ast.Break | ast.Continue)

    def _value(self, node: ast.expr) -> Any:
        return eval(self._code(node), self._names)

    def _code(self, node: Any) -> CodeType:
        if not hasattr(node, "code"):
            plain = _Conditions().visit(node)
            is_value = isinstance(node, ast.expr)
            tree = ast.Expression(plain) if is_value else ast.Module([plain], [])
            node.code = compile(tree, self._file, "eval" if is_value else "exec")
        code: CodeType = node.code
        return code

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
        changing, ends = _assigned(node), []
        _, before = self._here(changing)
        for block, statements in zip(_fork(condition), (node.body, node.orelse), strict=True):
            self._resume(changing, [(block, before)])
            if self.run(statements):
                ends.append(self._here(changing))
        return self._resume(changing, ends)

    def _for(self, node: ast.For) -> bool:
        assert isinstance(node.target, ast.Name)
        name, over = node.target.id, node.iter
        if not (isinstance(over, ast.Call) and getattr(over.func, "id", "") == "range"):
            loops, self._loops = self._loops, []  # an unrolled loop has no `break`
            for item in self._value(over):
                self._names[name] = item
                self.run(node.body)
            self._loops = loops
            return True
        limits = list(map(self._value, over.args))
        self._names[name], stop, step = (*([0, *limits] if len(limits) == 1 else limits), 1)[:3]
        falls = not isinstance(step, Value) and step < 0

        def goes_on() -> Any:
            return self._names[name] > stop if falls else self._names[name] < stop

        def advance() -> None:
            operands = (widened(value, INTEGER) for value in (self._names[name], step))
            self._names[name] = Value(BUILDER.get().add(*operands, flags=["nsw"]))

        assert not any(name in _assigned(statement) for statement in node.body)
        self._loop(node, goes_on, advance)
        del self._names[name]  # Python would leave the last value in it, not the one after
        return True

    def _loop(
        self, node: ast.For | ast.While, goes_on: Callable[[], Any], advance: Callable[[], None]
    ) -> bool:
        assert not node.orelse
        builder, changing = BUILDER.get(), _assigned(node)
        entry, head = self._here(changing), builder.append_basic_block()
        builder.position_at_end(head)
        carried = {
            name: rebuilt(value, (Value(builder.phi(type_of(leaf))) for leaf in leaves(value)))
            for name, value in entry[1].items()
        }
        _jump(entry, head, carried)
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
            _jump(self._here(changing), head, carried)
        return self._resume(changing, exits)


@lru_cache(maxsize=1024)
def _assigned(statement: ast.stmt) -> list[str]:
    """In a fixed order, so that every process writes the same code."""
    targets = [
        target
        for node in (statement, *_statements(statement))
        for target in getattr(node, "targets", [getattr(node, "target", None)])
        if target
    ]
    names = (node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name))
    return sorted({name.id for name in names if isinstance(name.ctx, ast.Store)})


def _truth(value: Any) -> Any:
    return value if type_of(value) == TRUTH else value != 0


def _fork(condition: Any) -> tuple[Any, Any]:
    builder = BUILDER.get()
    blocks = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(widened(_truth(condition), TRUTH), *blocks)
    return blocks


def _jump(edge: Edge, target: Any, phis: Names) -> None:
    builder, (block, names) = BUILDER.get(), edge
    builder.position_at_end(block)
    for name, value in phis.items():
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
            columns = zip(*(leaves(names[name]) for _, names in edges), strict=True)
            kinds = (common_type(list(map(type_of, column))) for column in columns)
            phis[name] = rebuilt(value, (Value(builder.phi(kind)) for kind in kinds))
    for edge in edges:
        _jump(edge, target, phis)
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


class _Conditions(ast.NodeTransformer):
    """Python lets no class define these operators, so they become calls. `and` and `or` give truth
    values, not their operands."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return self._call("_choose", node, node.test, node.body, node.orelse)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._call("_and" if isinstance(node.op, ast.And) else "_or", node, *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return self._call("_not", node, node.operand)
        return self.generic_visit(node)

    def _call(self, name: str, node: ast.expr, first: ast.expr, *later: ast.expr) -> ast.expr:
        delayed = (ast.Lambda(_no_parameters(), self.visit(operand)) for operand in later)
        call = ast.Call(ast.Name(name, ast.Load()), [self.visit(first), *delayed], [])
        return ast.fix_missing_locations(ast.copy_location(call, node))


@cache
def _no_parameters() -> ast.arguments:
    return ast.arguments([], [], None, [], [], None, [])


def _and(first: Any, *later: Callable[[], Any]) -> Any:
    if not later:
        return _truth(first)
    return _choose(first, lambda: _and(later[0](), *later[1:]), lambda: False)


def _or(first: Any, *later: Callable[[], Any]) -> Any:
    if not later:
        return _truth(first)
    return _choose(first, lambda: True, lambda: _or(later[0](), *later[1:]))


def _first_by(precedes: Callable[[Any, Any], Any], first: Any, *others: Any) -> Any:
    return reduce(lambda a, b: where(precedes(b, a), b, a), (first, *others) if others else first)


_BUILT_IN: Names = {
    "_choose": _choose,
    "_and": _and,
    "_or": _or,
    "_not": lambda value: ~_truth(value) if isinstance(value, Value) else not value,
    "len": lambda sized: sized.shape[0] if hasattr(sized, "shape") else len(sized),
    "min": partial(_first_by, operator.lt),
    "max": partial(_first_by, operator.gt),
}
