"""The SDE, the observables and the exact solution of a job, set from the text of its tables."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from weaksde.formula.function_table import AVERAGE, INTEGRAL, PATH_FUNCTIONALS, RUNNING_MAX
from weaksde.formula.tokens import plain_name
from weaksde.model.observables import Norm, Observable
from weaksde.model.sites import PERIODIC, REFLECTING, Sites
from weaksde.model.study import Problem
from weaksde.model.typed.trees import Call, Node, walk
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.formulas import (
    CannotSet,
    over,
    signed_sum,
    subscripted,
    tree_of,
    without_sign,
)
from weaksde.report.mathematics.layout import (
    THIN,
    Binding,
    Equation,
    Math,
    applied,
    bound,
    calligraphic,
    equation,
    fenced,
    infix,
    joined,
    letter,
    listed,
    mark,
    number,
    row,
    scripted,
    word,
)
from weaksde.report.mathematics.sites import GRID, SiteFormulas

Sentence = Sequence[str | Math]
_DRAWS = ("normal", "uniform")
_DRAW = rf"\b({'|'.join(_DRAWS)})\b"


@dataclass(frozen=True)
class Display:
    """Equations, the short ones that give their constants, and what a reader must know of them."""

    equations: Sequence[Equation]
    constants: Sequence[Equation] = ()
    notes: Sequence[Sentence] = ()
    text: str = ""  # as typed, before the equations, if the main ones cannot be set

    @property
    def latex(self) -> str:
        """The equations, constants and notes, for a document that uses the amsmath package."""

        def inline(part: str | Math) -> str:
            return part.replace("_", r"\_") if isinstance(part, str) else f"${part.latex.strip()}$"

        if self.text or not self.equations:
            return ""
        constants = ", ".join(inline(row(c.left, c.right)) for c in self.constants)
        lines = [layout.latex_of(self.equations), *[f"with {constants}."] * bool(constants)]
        return "\n".join([*lines, *("".join(map(inline, note)) for note in self.notes)])


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _named(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {plain_name(name) or name: value for name, value in table.get(key, {}).items()}


class JobFormulas(SiteFormulas):
    """Sets the formulas of one job in its own names."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.table = problem, problem.job["sde"]
        self.parameters = _named(self.table, "parameters")
        self.definitions = _named(self.table, "definitions")
        own = {*problem.sde.names, *self.parameters, *self.definitions}
        others = ["t", "T", *re.findall(r"\b(?:pi|π|t0)\b", str(problem.job))]
        axes = problem.sde.axes
        indexed = [*problem.sde.names, *self.definitions] if axes else []
        super().__init__(own, others, indexed, axes)
        if axes:
            self._describe_sites()
        self.noises = len(problem.sde.columns)
        self.is_correlated = "correlation" in self.table and self.noises > 1
        self.start_time = self.text(self.table.get("t0", 0))
        self.end_time = self.text(self.table["T"]) if "T" in own else letter("T")
        has_own_w = any(self.name(name).latex.split("_")[0] == "W" for name in own)
        self.brownian = calligraphic("W") if has_own_w else letter("W")

    def motion(self, r: int) -> Math:
        """The job's Brownian motion number r, counted from zero. A common one is W⁰."""
        column, sites = [number(str(r + 1))], self.problem.sde.sites
        if sites and r in sites.common_noises:
            is_one_of_several = len(sites.common_noises) > 1
            below = column[0] if is_one_of_several else None
            return scripted(self.brownian, below, number("0"))
        return subscripted(self.brownian, [*self.site, *column * (self.noises > 1)])

    def _describe_sites(self) -> None:
        self.varying.update(self.problem.sde.names)
        trees = {}
        for name, text in self.definitions.items():
            with suppress(CannotSet):
                trees[name] = tree_of(text)
        self.varying.update(self.definitions.keys() - trees.keys())
        self.find_varying([(name, tree, self) for name, tree in trees.items()])
        if _items(self.table.get("size")) == ["N"]:  # the job's own parameter
            self.size = self.symbol("N")


def sde_display(job: JobFormulas) -> Display:
    table, names = job.table, job.problem.sde.names
    is_stratonovich = str(table.get("calculus", "")).strip().lower() == "stratonovich"
    times = row(infix("∘"), word("d")) if is_stratonovich else row(THIN, word("d"))
    lines = []
    for name, f, g in zip(names, _items(table["drift"]), _rows(table["diffusion"]), strict=True):
        terms = [_term(job, f, row(THIN, word("d")), letter("t"))]
        terms += [_term(job, entry, times, job.motion(r)) for r, entry in enumerate(g)]
        change = signed_sum([term for term in terms if term] or [(False, number("0"))])
        gap = [THIN] * job.name(name).latex.startswith(r"\math")  # before a word
        lines.append(equation(row(word("d"), *gap, job.name(name)), change))
    lines += [equation(job.name(name), job.text(text)) for name, text in job.definitions.items()]

    sense = "Stratonovich" if is_stratonovich else "Itô"
    span = row(job.start_time, infix("≤"), letter("t"), infix("≤"), job.end_time)
    notes: list[Sentence] = [[f"The SDE is in the sense of {sense}, for ", span, "."]]
    sites = job.problem.sde.sites
    if sites:
        notes += _about_sites(job, sites)
    if job.is_correlated:
        rows = [[job.text(entry) for entry in entries] for entries in table["correlation"]]
        lines += _correlations(job, rows)
        if sites and len(sites.common_noises) < job.noises:
            notes.append(["Each site's own motions are independent of those of other sites."])
    elif job.noises > 1 or (sites and not sites.common_noises):
        notes.append(["The Brownian motions are independent."])

    starts = list(zip(names, _items(table["x0"]), strict=True))
    constants = [_start(job, name, value) for name, value in starts]
    if job.problem.sde.random_start and re.search(_DRAW, str(table["x0"]), re.IGNORECASE):
        where = ", and each site has its own" if sites else ""
        notes.append([f"The random numbers of the start are independent{where}."])
        if any("{normal}(" in each.right.latex.lower() for each in constants):
            notes.append(["Here normal takes a mean and a standard deviation."])
    if "t0" in table and "t0" not in job.own:
        constants.append(equation(job.name("t0"), job.start_time))
    if "T" not in job.own:
        constants.append(equation(letter("T"), job.text(table["T"])))
    constants += [equation(job.name(name), job.text(v)) for name, v in job.parameters.items()]
    return Display(lines, constants, notes)


def _rows(diffusion: Any) -> list[list[Any]]:
    if not isinstance(diffusion, Mapping):
        return [_items(entries) for entries in _items(diffusion)]
    diagonal = _items(diffusion["diagonal"])
    return [[0] * r + [entry] for r, entry in enumerate(diagonal)]


def _about_sites(job: JobFormulas, sites: Sites) -> list[Sentence]:
    """Say which sites there are, what lies beyond their ends, and which noises they share."""

    def up_to(last: Math) -> Math:
        return listed([number("1"), mark("…"), last])

    def at(*indices: Math) -> Math:
        return job.symbol(job.problem.sde.names[0], [*indices, *job.site[1:]])

    sides, one = list(map(job.text, _items(job.table.get("size", [])))), number("1")
    if job.axes > 1:
        grid = joined(infix("×"), (fenced(up_to(side), "{", "}") for side in sides))
        site = row(fenced(listed(job.site)), infix("∈"), GRID, infix("="), grid)
        count, last = number(str(sites.count)), sides[0]
    else:
        site, last = row(job.site[0], infix("="), up_to(job.size)), job.size
        count = listed(number(str(size)) for size in job.problem.sizes or sites.shape)
        if not job.problem.sizes and sides[0].latex not in (count.latex, job.size.latex):
            count = row(sides[0], infix("="), count)
    size = row(job.size, infix("="), count)
    notes: list[Sentence] = [["The sites are ", site, ", and their number is ", size, "."]]

    if sites.boundary in (PERIODIC, REFLECTING):
        inside = (last, one) if sites.boundary == PERIODIC else (one, last)
        beyond = number("0"), row(last, infix("+"), one)
        low, high = (row(at(a), infix("="), at(b)) for a, b in zip(beyond, inside, strict=True))
        rest = "every variable and axis" if job.axes > 1 else "every variable"
        rest = f", and likewise for {rest}." if job.axes > 1 or job.problem.sde.names[1:] else "."
        notes.append([f"The ends are {sites.boundary}, so ", low, " and ", high, rest])
    elif sites.boundary is not None:
        variables = joined(infix("="), map(job.name, job.problem.sde.names))
        value = row(variables, infix("="), job.text(job.table["boundary"]))
        notes.append(["Beyond the ends, ", value, "."])
    if sites.common_noises:
        notes.append(
            ["All sites share ", listed(map(job.motion, sorted(sites.common_noises))), "."]
        )
    return notes


def _term(job: JobFormulas, value: Any, d: Math, variable: Math) -> tuple[bool, Math] | None:
    """A coefficient times its differential, and whether it is subtracted. None if it is 0."""
    try:
        is_negative, node = without_sign(tree_of(value))
        factor = job.value(node)
    except CannotSet:
        is_negative, factor = False, job.text(value)
    if factor.latex in ("0", "0.0"):
        return None
    if factor.latex in ("1", "1.0"):
        return is_negative, row(word("d"), variable)
    return is_negative, row(bound(factor, Binding.PRODUCT), d, variable)


def _correlations(job: JobFormulas, rows: list[list[Math]]) -> list[Equation]:
    if job.noises > 2:
        motions = list(map(job.motion, range(job.noises))) if job.axes else [job.brownian]
        return [equation(applied(word("Corr"), *motions), layout.matrix(rows))]
    both = row(word("d"), job.motion(0), THIN, word("d"), job.motion(1))
    return [equation(both, row(bound(rows[0][1], Binding.NEGATION), THIN, word("d"), letter("t")))]


def _start(job: JobFormulas, name: str, value: Any) -> Equation:
    """A start that is one draw is given by its law."""
    left = applied(job.name(name), job.start_time)
    try:
        node = tree_of(value)
        draws = [n for n in walk(node) if isinstance(n, Call) and n.token.text.lower() in _DRAWS]
        if len(draws) == 1 and draws[0] is node:
            first, second = map(job.value, draws[0].arguments)
            if node.token.text.lower() == "uniform":
                return equation(left, applied(calligraphic("U"), first, second), "∼")
            deviation = draws[0].arguments[1]
            variance = scripted(bound(second, Binding.ATOM), above=number("2"))
            if isinstance(deviation, Call) and deviation.token.text == "sqrt":
                variance = job.value(deviation.arguments[0])
            return equation(left, applied(calligraphic("N"), first, variance), "∼")
    except CannotSet:
        pass
    return equation(left, job.text(value))


def solution_display(job: JobFormulas) -> Display | None:
    """The exact solution, if that is the job's reference."""
    if (texts := job.problem.job.get("reference", {}).get("solution")) is None:
        return None
    names, now = job.problem.sde.names, letter("t")
    symbols = {f"W{r + 1}": applied(job.motion(r), now) for r in range(job.noises)}
    symbols |= {"W": symbols["W1"]} if job.noises == 1 else {}
    symbols |= {f"{name}_0": applied(job.name(name), job.start_time) for name in names}
    inner = job.where({name: s for name, s in symbols.items() if name not in job.parameters})
    pairs = zip(names, _items(texts), strict=True)
    lines = [equation(applied(job.name(name), now), inner.text(v)) for name, v in pairs]
    origin = row(applied(job.brownian, job.start_time), infix("="), number("0"))
    return Display(lines, notes=[["Here ", origin, "."]] if job.problem.sde.start_time else [])


class _ObservableFormulas(JobFormulas):
    """Sets path functionals with their limits. Inside one, the state is taken at its own time."""

    now: Math
    depth = 0

    def __init__(self, problem: Problem) -> None:
        self._memory = {name for observable in problem.measured for name in observable.memory}
        super().__init__(problem)
        self.varying.update(self._memory if self.axes else ())

    def name(self, text: str, indices: Sequence[Math] = ()) -> Math:
        is_of_state = text in (*self.problem.sde.names, *self.definitions, *self._memory)
        if self.depth and is_of_state and text not in self._symbols:
            return applied(super().name(text, indices), self.now)
        return super().name(text, indices)

    def call(self, name: str, nodes: Sequence[Node]) -> Math:
        if name == "E" and len(nodes) == 1:
            return row(word("E"), fenced(self.value(nodes[0]), "[", "]"))
        if (kind := name.lower()) not in PATH_FUNCTIONALS:
            return super().call(name, nodes)
        time = self.symbol(self.free_letters("suvw", self.depth + 1)[-1])
        inner = self.where({"t": time})
        inner.now, inner.depth = time, self.depth + 1
        term = inner.value(nodes[0])
        if kind not in (INTEGRAL, AVERAGE):
            sign = "max" if kind == RUNNING_MAX else "min"
            return over(layout.large(sign, row(time, infix("≤"), self.now)), term)
        start = self.value(nodes[1]) if nodes[1:] else self.start_time
        low = self.in_script(nodes[1]) if nodes[1:] else start
        parts = [layout.large("∫", low, self.now), bound(term, Binding.PRODUCT)]
        if kind == AVERAGE:
            length = signed_sum([(False, self.now), (True, start)])
            parts.insert(
                0, layout.fraction(number("1"), self.now if start.latex == "0" else length)
            )
        return row(*parts, THIN, word("d"), time, binding=Binding.OPEN)


def observable_formula(problem: Problem, observable: Observable, over_time: bool = False) -> Math:
    """φ at the end time, or at any time t."""
    return measured_formula(problem, observable.formula or observable.text, over_time)


def measured_formula(problem: Problem, text: str, over_time: bool, of_site: bool = False) -> Math:
    """A formula that is measured on a path, either of the whole system or of each site."""
    formulas = _ObservableFormulas(problem)
    formulas = formulas if of_site else formulas.of_no_site()
    formulas.now = letter("t") if over_time else formulas.end_time
    return formulas.text(text)


def norm_formula(problem: Problem, norm: Norm) -> Math:
    """The short name of a norm, such as L², with any formula that it is taken of."""
    name = word("sup") if norm.over_time else scripted(letter("L"), above=_power_of(norm))
    if norm.of is None:
        return name
    formulas = _ObservableFormulas(problem)
    formulas.now = letter("t") if norm.over_time else formulas.end_time
    return applied(name, formulas.text(norm.of.text))


def _power_of(norm: Norm) -> Math:
    return number(f"{norm.power:.12g}")


def norm_definition(job: JobFormulas, norm: Norm) -> Math:
    """On a system, the distance between two runs is the root mean square over the sites. φ stands
    for the norm's formula."""
    stem, bar = (letter("φ"), "|") if norm.of else (letter("Y"), "‖")
    own, other = (subscripted(stem, [*job.site, run]) for run in (letter("h"), word("ref")))
    moment, power = fenced(signed_sum([(False, own), (True, other)]), bar, bar), _power_of(norm)
    root = row(number("1"), mark("/"), power) if norm.power != 1 else None
    if job.axes:
        moment = job.over_sites("mean", job.site, scripted(moment, above=number("2")))
        if norm.power != 2:
            moment = scripted(fenced(moment), above=row(power, mark("/"), number("2")))
    elif root:
        moment = scripted(moment, above=power)
    mean = row(word("E"), THIN, *[word("max"), THIN] * norm.over_time, moment)
    return scripted(fenced(mean), above=root) if root else mean
