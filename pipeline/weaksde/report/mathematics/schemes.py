"""Each scheme's step, set line by line, and a key to the symbols that the steps use."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from sympy import Add

from weaksde.formula.spelling import as_typed
from weaksde.model.families import families
from weaksde.model.schemes import Scheme
from weaksde.model.typed.syntax import (
    Apply,
    Assignment,
    Call,
    Function,
    Index,
    Name,
    Node,
    Source,
    Statement,
    Sum,
    parts_of,
    walk,
)
from weaksde.model.typed.typed_step import TypedStep
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.formulas import (
    CannotSet,
    Formulas,
    over,
    signed_sum,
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
    letter,
    listed,
    mark,
    number,
    prose,
    row,
    scripted,
    word,
)
from weaksde.report.mathematics.sde import Display, JobFormulas, Sentence
from weaksde.report.own_schemes import own_keys

_F, _G, _H, _Y, _Z = map(letter, "fghYz")
_LAMBDA, _GENERATOR, _TAMING = letter("Λ"), calligraphic("L"), calligraphic("T")
_DERIVATIVES = {"Df": row(word("D"), _F), "L_f": row(_GENERATOR, _F), "L_g": row(_GENERATOR, _G)}
_COEFFICIENTS = {"f": _F, "g": _G, **_DERIVATIVES}
_NORMS = {f"norm_{name}": fenced(letter(name), "‖", "‖") for name in "zfg"}
_INCREMENTS = ("dW", "ΔW", "dZ", "ΔZ")
_VECTORS = (
    "The index of a ∑ runs over the noises, and sum(v) adds the components of v. Any other "
    "subscript picks a component of a vector, or a column of a matrix. A matrix times a vector or "
    "a matrix is their product, and all other operations act on each component. Norms are "
    "Euclidean, over all entries."
)
_MEANINGS = {
    "Df": "Df is the Jacobian matrix of the drift.",
    "f_stratonovich": "The subscript stratonovich marks the drift of the Stratonovich form.",
    "expm": "The function expm is the matrix exponential.",
    "correlated": "The function correlated gives the increments of the SDE's own motions.",
    "two_point": "The function two_point replaces a normal number by ± its standard deviation.",
    "three_point": (
        "The function three_point replaces a normal number by ±√3 times its standard deviation if "
        "it is in its upper or lower sixth, and by 0 otherwise."
    ),
}


def step_of(scheme: Scheme) -> tuple[TypedStep | None, dict[str, str]]:
    """The text of a scheme's step, and that of each taming function in it.

    There is no text for a family that does not give its form.
    """
    if scheme.typed:
        return scheme.typed, {}
    family = families()[scheme.family]
    for preset in family.presets:
        if preset.typed and (preset.name == scheme.preset or not family.terms):
            return TypedStep(Source(scheme.name, preset.typed), None), {}
    step = TypedStep(Source(scheme.name, family.form), None) if family.form else None
    return step, dict(zip(family.terms, map(as_typed, scheme.maps), strict=True))


def scheme_display(job: JobFormulas, scheme: Scheme) -> Display:
    step, maps = step_of(scheme)
    own = own_keys(job.problem, scheme)
    notes: list[Sentence] = []
    if is_own_map := bool(maps) and "family" in own:
        maps = {term: str(own.get(term, own.get("map", "z"))) for term in maps}
        notes.append(["A component that is 0 in the SDE's formulas stays 0, whatever the taming."])
    taming, after = _taming(job, maps, is_own_map)
    if scheme.extrapolated:
        after.append(_extrapolation(scheme))
        notes.append([_run(_H), " is the run with the step ", _H, "."])
    if step is None:
        return Display(after, notes=[[f"The step is that of the family {scheme.family}."], *notes])
    if "Y" in job.own and not step.job and job.problem.sde.names != ("Y",):
        notes.append(["In this step, ", *_on_the_state(job)])  # and elsewhere Y is the job's
    formulas = _StepFormulas(job, step, taming)
    settings = [equation(formulas.name(n), formulas.text(as_typed(v))) for n, v in step.settings]
    try:
        starts = [formulas.start(name, source.formula()) for name, source in step.memory]
        lines = list(formulas.lines())
    except (CannotSet, RecursionError):
        text = [step.source.text.strip(), *(f"# {n} starts at {s.text}" for n, s in step.memory)]
        return Display(after, settings, [*formulas.notes(), *notes], "\n".join(text))
    return Display([*lines, *after], [*settings, *starts], [*formulas.notes(), *notes])


def _on_the_state(job: JobFormulas) -> Sentence:
    names = job.problem.sde.names
    state = listed(map(job.name, names))
    what = "the whole state" if len(names) > 6 else fenced(state) if names[1:] else state
    return [_Y, " approximates ", what, "."]


def _run(step: Math) -> Math:
    return scripted(_Y, above=fenced(step))


def _extrapolation(scheme: Scheme) -> Equation:
    fine, coarse = (applied(letter("φ"), _run(step)) for step in (_H, row(number("2"), _H)))
    excess = Formulas(set()).text(f"1/{1 / scheme.excess:.12g}")
    change = fenced(signed_sum([(False, fine), (True, coarse)]))
    formula = signed_sum([(False, fine), (False, row(*[excess] * (scheme.excess != 1), change))])
    return equation(scripted(letter("φ"), word("extrapolated")), formula)


class _OneFirst(Formulas):
    """Sets text that SymPy wrote, which has z + 1 where a paper has 1 + z."""

    def value(self, node: Node) -> Math:
        if isinstance(node, Apply) and node.function is Add:
            *others, last = node.arguments
            if isinstance(last, Apply) and not last.arguments:
                node = replace(node, arguments=(last, *others))
        return super().value(node)


def _taming(
    job: JobFormulas, maps: Mapping[str, str], is_own: bool
) -> tuple[dict[str, Math], list[Equation]]:
    """The symbol of each taming function, and their definitions. Equal ones share a symbol."""
    texts = list(dict.fromkeys(maps.values()))
    symbols = {
        text: subscripted(_TAMING, [number(str(k))] * (len(texts) > 1))
        for k, text in enumerate(texts, start=1)
    }
    formulas = (job if is_own else _OneFirst(set())).where({"z": _Z, "h": _H, **_NORMS})
    lines = [equation(applied(symbol, _Z), formulas.text(text)) for text, symbol in symbols.items()]
    return {term: symbols[text] for term, text in maps.items()}, lines


class _StepFormulas(Formulas):
    """Sets the lines of one step.

    If no name changes twice, the lines are equations between Y_n and Y_{n+1}. Otherwise they are
    assignments, with arrows.
    """

    def __init__(self, job: JobFormulas, step: TypedStep, taming: Mapping[str, Math]) -> None:
        self._job, self._step, self._functions = job, step, dict(taming)
        statements = step.source.statements
        sources = [step.source, *(source for _, source in step.memory)]
        words = {word for source in sources for word in source.words if word.isidentifier()}
        assignments = [line for line in statements if isinstance(line, Assignment)]
        changes = Counter(target.text for line in assignments for target in line.targets)
        self._of_job = job.own if step.job else set()
        settings = {name for name, _ in step.settings}
        self._definitions = (words & job.definitions.keys() & self._of_job) - settings
        self._random = {*step.normals, *step.uniforms}

        variables = words & set(job.problem.sde.names) & self._of_job
        whole = words & {"Y"} - self._of_job
        carried = {*variables, *whole, *(name for name, _ in step.memory)}
        self._has_arrows = bool(
            max(changes.values()) > 1
            or (variables and whole)
            or self._definitions  # they read the state without naming it
            or any(index.kind == "number" for line in assignments for index in line.indices)
        )
        nodes = [node for line in statements for node in walk(line.formula)]
        indexed = {node.base.token.text for node in nodes if isinstance(node, Index)}
        indexed |= {line.targets[0].text for line in assignments if line.indices}
        self._vectors = {*changes, *carried, *self._random, *_INCREMENTS, "I"}
        self._vectors |= {
            p.text for s in statements if isinstance(s, Function) for p in s.parameters
        }
        own = {*self._of_job, *changes, *carried, *settings, *self._random}
        super().__init__(own, words, indexed | (set() if self._has_arrows else carried))
        self._now = self.symbol(self.free_letters("nkjm")[0])
        self._times = {} if self._has_arrows else dict.fromkeys([*carried, "t"], self._now)

    def start(self, name: str, formula: Node) -> Equation:
        """The value of something in memory before the first step."""
        later, self._times = self._times, dict.fromkeys(self._times, number("0"))
        left, right = self.name(name), self.value(formula)
        self._times = later
        return equation(left, row(right, prose(" at the start")) if self._has_arrows else right)

    def lines(self) -> Iterator[Equation]:
        for statement in self._step.source.statements:
            yield self._line(statement)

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
        return notes

    def name(self, text: str, indices: Sequence[Math] = ()) -> Math:
        if text in self._times and text not in self._symbols:
            return self.symbol(text, [*indices, self._times[text]])
        if text not in self.own and text not in self._symbols:
            if text in _INCREMENTS:
                return subscripted(_increment(self._job, text[1]), indices)
            text = "h" if text == "Δt" else text
        return super().name(text, indices)

    def part(self, base: Node, indices: Sequence[Math]) -> Math:
        name = base.token.text
        if isinstance(base, Name) and name == "I" and len(indices) == 2 and name in self._of_job:
            return subscripted(letter("I"), indices)  # the integral, and not the job's I
        if isinstance(base, Call) and name not in self._functions:
            if name in ("Lambda_f", "Lambda_g"):
                column = [subscripted(_G, indices[1:])] if name == "Lambda_g" else [_F]
                if name == "Lambda_g" or len(indices) == 1:
                    symbol = row(scripted(_LAMBDA, indices[0]), *column)
                    return applied(symbol, *map(self.value, base.arguments))
            elif name in ("f", "g", "L_g"):
                symbol = subscripted(_COEFFICIENTS[name], indices)
                return applied(symbol, *map(self.value, base.arguments))
        return super().part(base, indices)

    def call(self, name: str, nodes: Sequence[Node]) -> Math:
        if name == "[":
            lengths = {len(parts_of(n)) if _is_list(n) else 1 for n in nodes}
            if len(lengths) == 1 < max(lengths):
                return layout.matrix([[self.value(entry) for entry in parts_of(n)] for n in nodes])
            return fenced(listed(map(self.value, nodes)))
        if name == "milstein":
            s, r = map(self.symbol, self.free_letters("srkl", 2))
            column = applied(row(scripted(_LAMBDA, s), scripted(_G, r)), *map(self.value, nodes))
            term = row(column, THIN, subscripted(letter("I"), [s, r]))
            return over(layout.large("∑", row(s, mark(","), r)), term)
        symbol = self._functions.get(name) or _COEFFICIENTS.get(name)
        if not symbol and (name in self._definitions or name == "f_stratonovich"):
            symbol = self.symbol(name)
        if not symbol and name == "Lambda_f":
            symbol = row(_LAMBDA, _F)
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

    def _line(self, line: Statement) -> Equation:
        if isinstance(line, Function):
            inner = self.where({p.text: self.symbol(p.text) for p in line.parameters})
            self._functions[line.name.text] = symbol = self.symbol(line.name.text)
            left = applied(symbol, *(inner.name(p.text) for p in line.parameters))
            return equation(left, inner.value(line.formula))
        named = {i.text: self.symbol(i.text) for i in line.indices if i.kind == "name"}
        indices = [named.get(index.text) or number(index.text) for index in line.indices]
        explicit = self.where(named)._right_side(line)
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
        """Vectors that go to several names are a list, and not the rows of a matrix."""
        if line.targets[1:] and _is_list(line.formula):
            return fenced(listed(map(self.value, parts_of(line.formula))))
        return self.value(line.formula)


def _is_list(node: Node) -> bool:
    return isinstance(node, Call) and node.token.text == "["


def _increment(job: JobFormulas, name: str) -> Math:
    """ΔW or ΔZ. A tilde tells the independent noises from the job's correlated ones."""
    motion = job.brownian if name == "W" else letter(name)
    return row(letter("Δ"), layout.tilde(motion) if job.is_correlated else motion)


def key_to_steps(job: JobFormulas, schemes: Sequence[Scheme]) -> list[Sentence]:
    """Say what the symbols in these schemes' steps stand for."""
    steps = [step_of(scheme) for scheme in schemes]
    words = {word for step, _ in steps if step for word in step.source.words}
    sde, t, u, r, s = job.problem.sde, *map(letter, "turs")
    motion = layout.tilde(job.brownian) if job.is_correlated else job.brownian
    dw, dz = _increment(job, "W"), _increment(job, "Z")
    key: list[Sentence] = []
    if "Y" in words and "Y" not in job.own:
        key.append(_on_the_state(job))
    key.append(["A last subscript such as ", letter("n"), " counts the steps."])
    key.append(["The drift ", _F, " and the diffusion ", _G, " are those of the Itô form."])
    if sde.depends_on_time:
        key.append(["They are taken at the step's start, unless a second argument gives a time."])
    if job.is_correlated:
        mixed = row(job.brownian, infix("="), letter("L"), motion)
        key.append(["The steps use independent motions, with ", mixed, ", where ", letter("L")])
        key.append(["is the lower Cholesky factor of the correlation. ", _G, " includes it."])
    key.append([dw, " is the Brownian increment over a step of length ", _H, "."])
    if words & {"dZ", "ΔZ"}:
        change = signed_sum([(False, applied(motion, u)), (True, applied(motion, t))])
        integral = row(
            layout.large("∫", t, row(t, infix("+"), _H)), fenced(change), THIN, word("d"), u
        )
        key.append(["Its integral is ", row(dz, infix("="), integral), "."])
    if words & {"I", "milstein"}:
        inner, outer = (row(word("d"), scripted(motion, index)) for index in (s, r))
        key.append([subscripted(letter("I"), [s, r]), " is the double Itô integral, with "])
        key.append([inner, " inside and ", outer, " outside."])
        key += [["Any Lévy areas are approximated on the finest grid."]] * (job.noises > 1)
    if words & {"milstein", "Lambda_f", "Lambda_g"}:
        key.append([scripted(_LAMBDA, r), " is the derivative along ", scripted(_G, r), "."])
    if job.noises > 1 and words & {"Lambda_f", "L_g"}:
        key.append(["Where such a subscript is left out, there is a column for each noise."])
    if words & {"L_f", "L_g"}:
        key.append([_GENERATOR, " is the generator of the SDE, with the derivative in time."])
    if job.noises > 1 or sde.names[1:]:
        key.append([_VECTORS])
    if any(maps for _, maps in steps):
        key.append(["A taming function ", _TAMING, " acts on each component ", _Z, " of a vector"])
        key.append(["whose norm is ", _NORMS["norm_z"], "."])
    if any("norm_g" in text for _, maps in steps for text in maps.values()):
        key.append([_NORMS["norm_f"], " and ", _NORMS["norm_g"], " are taken at the step's start."])
    return key + [[meaning] for name, meaning in _MEANINGS.items() if name in words]
