"""Set the lines of a typed step as the equations or the assignments of a paper."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Self, TypeGuard

from weaksde.formula.function_table import function_named
from weaksde.formula.sites import INDEX_NAMES, REDUCTIONS
from weaksde.model.schemes import Scheme
from weaksde.model.typed.noise import SECOND_INTEGRALS
from weaksde.model.typed.trees import (
    Apply,
    Assignment,
    Call,
    Function,
    Index,
    Loop,
    Name,
    Node,
    Product,
    Span,
    Statement,
    Sum,
    formulas_of,
    lines_in,
    nodes_in,
    parts_of,
    walk,
)
from weaksde.model.typed.typed_step import TypedStep
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.formulas import (
    CannotSet,
    over,
    subscripted,
)
from weaksde.report.mathematics.layout import (
    BREAK,
    QUAD,
    THIN,
    Equation,
    Math,
    applied,
    calligraphic,
    equation,
    fenced,
    infix,
    keyword,
    letter,
    listed,
    mark,
    number,
    prose,
    row,
    scripted,
    word,
)
from weaksde.report.mathematics.sde import JobFormulas, Sentence
from weaksde.report.mathematics.sites import SiteFormulas

_F, _G = map(letter, "fg")
LAMBDA, GENERATOR = letter("Λ"), calligraphic("L")
_DERIVATIVES = {"Df": row(word("D"), _F), "Dg": row(word("D"), _G)}
_DERIVATIVES |= {"L_f": row(GENERATOR, _F), "L_g": row(GENERATOR, _G)}
_COEFFICIENTS = {"f": _F, "g": _G, **_DERIVATIVES, "Lambda_f": row(LAMBDA, _F)}
_AT_A_POINT = (*_COEFFICIENTS, "Lambda_g", "f_stratonovich", "milstein")
_INCREMENTS = ("dW", "ΔW", "dZ", "ΔZ", *SECOND_INTEGRALS)
HALF, H_MAX = fenced(row(number("1"), mark("/"), number("2"))), scripted(letter("h"), word("max"))


class StepFormulas(SiteFormulas):
    """Sets the lines of one step.

    If no name changes twice and there are no blocks, the lines are equations between Y_n and
    Y_{n+1}. Otherwise they are assignments, with arrows.
    """

    def __init__(
        self, job: JobFormulas, step: TypedStep, taming: Mapping[str, Math], scheme: Scheme
    ) -> None:
        self._job, self._step, self._functions = job, step, dict(taming)
        self._system_norms = scheme.system_norms and bool(job.axes)
        statements = step.source.statements
        sources = [step.source, *(source for _, source in step.memory)]
        words = {word for source in sources for word in source.words if word.isidentifier()}
        assignments = [line for line in lines_in(statements) if isinstance(line, Assignment)]
        of_step = lines_in(line for line in statements if not isinstance(line, Function))
        assigned = {
            t.text for line in of_step if isinstance(line, Assignment) for t in line.targets
        }
        changes = Counter(target.text for line in assignments for target in line.targets)
        self._of_job = job.own if step.job else set()
        settings = {name for name, _ in step.settings}
        self._definitions = (words & job.definitions.keys() & self._of_job) - settings
        self._random = {*step.normals, *step.uniforms}

        variables = words & set(job.problem.sde.names) & self._of_job
        whole = words & {"Y"} - self._of_job
        carried = {*variables, *whole, *(name for name, _ in step.memory)}
        self.has_blocks = any(map(_is_block, statements))
        self._has_arrows = bool(
            max(changes.values()) > 1
            or self.has_blocks
            or (variables and whole)
            or self._definitions  # they read the state without naming it
            or any(not isinstance(i, Name) for line in assignments for i in line.indices)
        )
        nodes = nodes_in(statements)
        indexed = {node.base.token.text for node in nodes if isinstance(node, Index)}
        indexed |= {line.targets[0].text for line in assignments if line.indices}
        self._vectors = {*changes, *carried, *self._random, *_INCREMENTS, "I"}
        self._vectors |= {
            p.text for s in statements if isinstance(s, Function) for p in s.parameters
        }
        own = {*self._of_job, *assigned, *carried, *settings, *self._random}
        indexed |= set() if self._has_arrows else carried
        if job.axes:
            indexed |= {*self._vectors, *self._definitions}
            words -= _indices_of_sites(statements, job.axes)
        self._adaptation = scheme.adaptation
        if self._adaptation:
            words |= {word for word in self._adaptation.source.words if word.isidentifier()}
        super().__init__(own, words, indexed, job.axes)
        self._now = self.symbol(self.free_letters("nm" if job.axes else "nkjm")[0])
        self._times = {} if self._has_arrows else dict.fromkeys([*carried, "t"], self._now)
        self._local_names = {line.name.text for line in statements if isinstance(line, Function)}
        self._of_system: set[str] = set()  # the local functions that need to know their site
        self._fields: Set[str] = frozenset()  # a function's names that have a site
        self._site_numbers: set[str] = set()  # the stages that are formulas of i and N
        if job.axes:
            self._describe_sites(carried)

    def _describe_sites(self, carried: Set[str]) -> None:
        job, statements = self._job, self._step.source.statements
        self.size = self.size if "N" in self.own - self._of_job else job.size
        self.varying.update(carried, self._random, {*_INCREMENTS, "I"} - self.own)
        self.varying.update(job.varying & self._of_job)
        formulas = []
        for statement in statements:
            if isinstance(statement, Function):
                inner = self._inside(statement)
                if any(inner._needs_site(f) for s in lines_in([statement]) for f in formulas_of(s)):
                    self._of_system.add(statement.name.text)
            else:
                formulas += (found := list(self._assigned_by([statement])))
                for name, formula, scope in found:
                    if scope._has_site_number(formula):
                        self._site_numbers.add(name)
            self.find_varying(formulas)

    def _assigned_by(self, statements: Sequence[Statement]) -> Iterator[tuple[str, Node, Self]]:
        """Each name that these lines assign, its formula, and the scope in which that is read."""
        for line in lines_in(statements):
            if isinstance(line, Assignment):
                scope = self._with_indices(line)
                yield from ((target.text, line.formula, scope) for target in line.targets)

    def _with_names(self, names: Iterable[str]) -> Self:
        """A copy in which these indices or arguments stand for themselves."""
        return self.where({name: self.symbol(name) for name in names})

    def _with_indices(self, line: Assignment) -> Self:
        return self._with_names(i.token.text for i in line.indices if isinstance(i, Name))

    def _inside(self, function: Function) -> Self:
        return self._with_names({*(p.text for p in function.parameters), *function.assigned})

    def _needs_site(self, node: Node) -> bool:
        """Whether the formula of a local function has more in it than its arguments at one site."""
        return self.varies(node) or any(
            self._is_system_norm(part)
            or (isinstance(part, Call | Sum) and self.is_reduction(part.token.text))
            or (isinstance(part, Index) and self.names_site(part))
            for part in walk(node)
        )

    def _has_site_number(self, node: Node) -> bool:
        names = (part.token.text for part in walk(node) if isinstance(part, Name))
        return any(
            self._is_size(name)
            or self._axis_of(name) is not None
            or name in self._partners
            or (name in self._site_numbers and name not in self._symbols)
            for name in names
        )

    def _has_site(self, name: str) -> bool:
        return name in self._fields or super()._has_site(name)

    def _is_at_point(self, node: Node) -> TypeGuard[Call]:
        """Whether it is a call that takes the state of all the sites, as f(Y) does."""
        if not isinstance(node, Call):
            return False
        if (name := node.token.text) in self._local_names or name in self._functions:
            return name in self._of_system
        return name in _AT_A_POINT or name in self._definitions

    def _is_system_norm(self, node: Node) -> TypeGuard[Call]:
        is_call = isinstance(node, Call) and self._is_built_in_function(node.token.text)
        return is_call and self._system_norms and function_named(node.token.text) == "norm"

    def _is_built_in_function(self, name: str) -> bool:
        return name not in self._local_names and name not in self._definitions

    def is_reduction(self, name: str) -> bool:
        return self._is_built_in_function(name) and super().is_reduction(name)

    def names_site(self, node: Index) -> bool:
        name = node.base.token.text if isinstance(node.base, Name) else ""
        is_job_name = name in self._of_job and name not in self._symbols
        is_job_name &= not (name == "I" and len(node.indices) == 2 != self.axes)
        return bool(self.axes) and (is_job_name or any(map(self._has_site_number, node.indices)))

    def varies(self, node: Node) -> bool:
        return not self._is_system_norm(node) and (self._is_at_point(node) or super().varies(node))

    def start(self, name: str, formula: Node) -> Equation:
        """The value of something in memory before the first step."""
        later, self._times = self._times, dict.fromkeys(self._times, number("0"))
        left, right = self.name(name), self.value(formula)
        self._times = later
        return equation(left, row(right, prose(" at the start")) if self._has_arrows else right)

    def length(self) -> tuple[list[Equation], list[Sentence]]:
        """The rule for the length of an adaptive step, if there is one, and what it means. It must
        be set before the lines, since it reads the state at the start of the step."""
        if not self._adaptation:
            return [], []
        # The rule may see the job's names where the step does not, as with a library scheme.
        of_job = self._job.own if self._adaptation.job else set()
        of_scheme = {*dict(self._step.settings), *dict(self._step.memory)}
        is_taken = "h_max" in self.own | of_job
        largest = scripted(letter("h"), word("study")) if is_taken else H_MAX
        rule = self.where(dict.fromkeys(("h", "Δt"), largest))
        rule.own, rule._of_job = of_job | of_scheme, of_job
        rule._functions, rule._local_names = {}, set()
        rule._definitions = self._job.definitions.keys() & of_job
        state = {"Y"} - of_job | (set(self._job.problem.sde.names) & of_job)
        rule._vectors = {*state, *dict(self._step.memory)}
        if not self._has_arrows:
            rule._times = self._times | dict.fromkeys(state, self._now)
        source = self._adaptation.source
        try:
            right = rule.value(source.formula())
        except (CannotSet, RecursionError):
            right = layout.as_typed(source.text)
        note: Sentence = [
            *("The steps are adaptive. The rule for ", letter("h"), " is taken at the start of "),
            *("each step, and ", largest, " is the study's step size. A step is cut at the end "),
            "time, and at the times of a history.",
        ]
        return [equation(letter("h"), right, "←" if self._has_arrows else "=")], [note]

    def lines(self) -> Iterator[Equation]:
        return self._lines(self._step.source.statements)

    def notes(self) -> list[Sentence]:
        notes: list[Sentence] = []
        laws = (self._step.normals, "standard normal"), (self._step.uniforms, "uniform on (0, 1)")
        for names, law in laws:
            if names:
                text = (
                    f" are {law}, independent, and new at each step. There is one for each noise."
                )
                notes.append(["The random numbers ", listed(map(self.name, names)), text])
        if self._has_arrows:
            notes.append(["The lines run in order, and each uses the newest values."])
        if any(isinstance(line, Function) and line.body for line in self._step.source.statements):
            notes.append(["What a function assigns stays inside it."])
        return notes

    def name(self, text: str, indices: Sequence[Math] = ()) -> Math:
        if text in self._times and text not in self._symbols:
            return self.symbol(text, [*self.subscripts(text, indices), self._times[text]])
        if text not in self.own and text not in self._symbols:
            if text in _INCREMENTS:
                return increment(self._job, text[1:], self.subscripts(text, indices))
            text = "h" if text == "Δt" else text
        return super().name(text, indices)

    def part(self, base: Node, indices: Sequence[Math]) -> Math:
        name = base.token.text
        if isinstance(base, Name) and name == "I" and len(indices) == 2 and name in self._of_job:
            return subscripted(letter("I"), [*self.site, *indices])  # the integral, not the job's I
        if half := self._half(base, indices):
            return half
        if self._is_at_point(base) and name not in self._functions:
            if name in ("Lambda_f", "Lambda_g"):
                column = subscripted(_G if name == "Lambda_g" else _F, [*self.site, *indices[1:]])
                if name == "Lambda_g" or len(indices) == 1:
                    return self._at_point(row(scripted(LAMBDA, indices[0]), column), base)
            elif name in ("f", "g", "L_g"):
                symbol = subscripted(_COEFFICIENTS[name], [*self.site, *indices])
                return self._at_point(symbol, base)
            elif name == "Dg" and name not in self._definitions:
                entry, noise = (indices, []) if len(indices) == 2 else (indices[:-1], indices[-1:])
                jacobian = self._at_point(
                    subscripted(_DERIVATIVES[name], [*self.site, *noise]), base
                )
                return subscripted(fenced(jacobian), entry) if entry else jacobian
        return super().part(base, indices)

    def _half(self, node: Node, indices: Sequence[Math] = ()) -> Math | None:
        """ΔW or ΔZ with the mark of a first half, if that is what the formula is."""
        is_half = isinstance(node, Call) and node.token.text == "first_half"
        if not (is_half and self._is_built_in_function("first_half")):
            return None
        whole, *others = parts_of(node)
        if isinstance(whole, Index) and not indices and not self.names_site(whole):
            indices = [self.in_script(index) for index in whole.indices]
            whole = whole.base
        name = whole.token.text
        if others or not (
            isinstance(whole, Name) and name in _INCREMENTS and self._is_built_in(name)
        ):
            return None
        return scripted(increment(self._job, name[1:], self.subscripts(name, indices)), above=HALF)

    def value(self, node: Node) -> Math:
        if half := self._half(node):
            return half
        if self._is_system_norm(node):
            parts = [self._of_all_sites(part, is_constant_kept=False) for part in node.arguments]
            return fenced(fenced(listed(parts)) if parts[1:] else parts[0], "‖", "‖")
        if not self._is_at_point(node):
            return super().value(node)
        if node.token.text == "milstein" and "milstein" not in self._functions:
            s, r = map(self.symbol, self.free_letters("sruv" if self.axes else "srkl", 2))
            column = row(scripted(LAMBDA, s), subscripted(_G, [*self.site, r]))
            integral = subscripted(letter("I"), [*self.site, s, r])
            term = row(self._at_point(column, node), THIN, integral)
            return over(layout.large("∑", row(s, mark(","), r)), term)
        return self._at_point(subscripted(self._function(node), self.site), node)

    def _function(self, call: Call) -> Math:
        name = call.token.text
        return self._functions.get(name) or _COEFFICIENTS.get(name) or self.symbol(name)

    def _at_point(self, symbol: Math, call: Call) -> Math:
        """A coefficient with its arguments. After a semicolon comes the point of the others."""
        if not call.others:
            return applied(symbol, *map(self._of_all_sites, call.arguments))
        own = listed(map(self.value, call.arguments))
        return applied(symbol, row(own, mark(";"), THIN, self._of_all_sites(call.others)))

    def _of_all_sites(self, node: Node, is_constant_kept: bool = True) -> Math:
        """A name or a coefficient stands for all its values if it has no site as a subscript."""
        if not self.axes or (is_constant_kept and not self.varies(node)):
            return self.value(node)
        if isinstance(node, Name) and self._has_site(node.token.text):
            return self._at(()).value(node)
        if self._is_at_point(node) and node.token.text != "milstein" and not node.others:
            return self._at_point(self._function(node), node)
        return self.at_all_sites(node)

    def call(self, name: str, nodes: Sequence[Node]) -> Math:
        if name == "[":
            lengths = {len(parts_of(n)) if _is_list(n) else 1 for n in nodes}
            if len(lengths) == 1 < max(lengths):
                return layout.matrix([[self.value(entry) for entry in parts_of(n)] for n in nodes])
            return fenced(listed(map(self.value, nodes)))
        symbol = self._functions.get(name)
        return applied(symbol, *map(self.value, nodes)) if symbol else super().call(name, nodes)

    def is_function(self, name: str) -> bool:
        return name in {*self._functions, *self._definitions, "f", "g"}

    def is_number(self, node: Node) -> bool:
        if self._job.noises == len(self._job.problem.sde.names) == 1:
            return True
        name = node.token.text
        if isinstance(node, Call) and name not in self._functions and name in ("norm", "|"):
            return True
        if isinstance(node, Name):
            return name not in self._vectors
        is_elementary = not isinstance(node, Call | Index | Sum) or name == "sqrt"
        return is_elementary and all(map(self.is_number, parts_of(node)))

    def _lines(self, statements: Sequence[Statement]) -> Iterator[Equation]:
        for line in statements:
            if isinstance(line, Assignment):
                yield self._assignment(line)
            elif isinstance(line, Loop):
                yield from _block("for", self.span(line.span), self._lines(line.body))
            else:
                yield from self._definition(line)

    def _definition(self, function: Function) -> Iterator[Equation]:
        inner, name = self._inside(function), function.name.text
        self._functions[name] = symbol = self.symbol(name)
        if name in self._of_system:
            symbol = subscripted(symbol, self.site)
            inner._fields = fields = _fields_of(function, self._step.source.statements)
            lines = list(inner._assigned_by(function.body))
            while found := {n for n, formula, scope in lines if scope.varies(formula)} - fields:
                fields |= found
        left = applied(symbol, *(self.symbol(p.text) for p in function.parameters))
        if not function.is_block:
            yield equation(left, inner.value(function.formula))
            return
        result = Equation(keyword("return"), inner._several(function.formula))
        yield from _block("function", left, [*inner._lines(function.body), result])

    def _assignment(self, line: Assignment) -> Equation:
        inner = self._with_indices(line)
        indices = [inner.in_script(index) for index in line.indices]
        explicit = inner._right_side(line)
        following = row(self._now, infix("+"), number("1"))
        changed = [target.text for target in line.targets if target.text in self._times]
        self._times = self._times | dict.fromkeys(changed, following)
        targets = [self.name(target.text, indices) for target in line.targets]
        left = fenced(listed(targets)) if targets[1:] else targets[0]
        if line.is_implicit:
            remark = row(prose("(solved for "), listed(targets), prose(")"))
            return equation(left, row(self._right_side(line), QUAD, BREAK, remark))
        return equation(left, explicit, "←" if self._has_arrows else "=")

    def _right_side(self, line: Assignment) -> Math:
        return self._several(line.formula) if line.targets[1:] else self.value(line.formula)

    def _several(self, formula: Node) -> Math:
        """Vectors that may go to several names are a list, and not the rows of a matrix."""
        if _is_list(formula):
            return fenced(listed(map(self.value, parts_of(formula))))
        return self.value(formula)


def _is_block(statement: Statement) -> bool:
    return isinstance(statement, Loop) or (isinstance(statement, Function) and statement.is_block)


def _block(kind: str, heading: Math, body: Iterable[Equation]) -> Iterator[Equation]:
    yield Equation(keyword(kind), heading)
    yield from (replace(line, indent=line.indent + 1) for line in body)
    yield Equation(keyword("end"), row())


def _fields_of(function: Function, statements: Sequence[Statement]) -> set[str]:
    """The arguments that may differ between the sites. An index or a count does not, and nor does
    an argument that is a plain number in every call."""
    name = function.name.text
    calls = [n for n in nodes_in(statements) if isinstance(n, Call) and n.token.text == name]
    given = (pair for c in calls for pair in zip(function.parameters, c.arguments, strict=False))
    fields = {name.text for name, value in given if not _is_plain(value)}
    indices = [i for n in nodes_in([function]) if isinstance(n, Index) for i in n.indices]
    indices += (part for span in _spans_in([function]) for end in span.shown for part in walk(end))
    return fields - {index.token.text for index in indices if isinstance(index, Name)}


def _spans_in(statements: Sequence[Statement]) -> Iterator[Span]:
    for each in (*lines_in(statements), *nodes_in(statements)):
        if isinstance(each, Loop | Sum) and each.span:
            yield each.span


def _is_plain(node: Node) -> bool:
    return all(isinstance(part, Apply | Product) for part in walk(node))


def _indices_of_sites(statements: Sequence[Statement], axes: int) -> set[str]:
    """The names that a step uses for the numbers of sites, and for no noise or argument."""
    of_sites, others = {"N", *INDEX_NAMES[:axes]}, set[str]()
    for line in lines_in(statements):
        if isinstance(line, Assignment):
            others.update(index.token.text for index in line.indices)
        else:
            own = line.parameters if isinstance(line, Function) else [line.span.index]
            others.update(name.text for name in own)
    for node in (node for node in nodes_in(statements) if isinstance(node, Sum)):
        names = of_sites if node.token.text in REDUCTIONS else others
        names.update(index.text for index in node.indices)
    return of_sites - others


def _is_list(node: Node) -> bool:
    return isinstance(node, Call) and node.token.text == "["


def increment(job: JobFormulas, name: str, indices: Sequence[Math] = ()) -> Math:
    """ΔW, ΔZ or ΔZ⁽²⁾, for the names W, Z and Z2. A tilde tells the independent noises from the
    job's correlated ones."""
    motion = job.brownian if name == "W" else letter("Z")
    whole = subscripted(
        row(letter("Δ"), layout.tilde(motion) if job.is_correlated else motion), indices
    )
    return scripted(whole, above=fenced(number("2"))) if name == "Z2" else whole
