"""Each scheme's step, set line by line, and a key to the symbols that the steps use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sympy import Add

from weaksde.formula.spelling import as_typed
from weaksde.model.families import families
from weaksde.model.schemes import Scheme
from weaksde.model.typed.evaluation import REDEFINABLE
from weaksde.model.typed.noise import SECOND_INTEGRALS
from weaksde.model.typed.syntax import Source
from weaksde.model.typed.trees import Apply, Call, Node, lines_in, names_of, nodes_in
from weaksde.model.typed.typed_step import TypedStep
from weaksde.report.mathematics import layout
from weaksde.report.mathematics.formulas import (
    CannotSet,
    Formulas,
    signed_sum,
    subscripted,
)
from weaksde.report.mathematics.layout import (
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
    row,
    scripted,
    word,
)
from weaksde.report.mathematics.sde import Display, JobFormulas, Sentence
from weaksde.report.mathematics.sites import GRID
from weaksde.report.mathematics.steps import GENERATOR, H_MAX, HALF, LAMBDA, StepFormulas, increment
from weaksde.report.own_schemes import own_keys

_F, _G, _H, _Y, _Z = map(letter, "fghYz")
_TAMING = calligraphic("T")
_NORMS = {f"norm_{name}": fenced(letter(name), "‖", "‖") for name in "zfg"}
_VECTORS = (
    "The index of {} runs over the noises, and sum(v) adds the components of v. Any other "
    "subscript picks a component of a vector, or a column of a matrix. A matrix times a vector or "
    "a matrix is their product, and all other operations act on each component. Norms are "
    "Euclidean, over all entries."
)
_SYSTEM_NORMS = (
    "Each norm is over all the sites, except that of a column of the diffusion whose noise moves "
    "only one site."
)
_ANY_STEP = TypedStep(Source("", "Y = Y"), None)  # for a family that does not give its form
_REDEFINABLE = {*REDEFINABLE, *SECOND_INTEGRALS, "h_max"}
_MEANINGS = {
    "Df": "Df is the Jacobian matrix of the drift.",
    "Dg": "Dg is the Jacobian matrix of a column of the diffusion, in the state.",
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
    formulas = StepFormulas(job, step or _ANY_STEP, taming, scheme)
    rule, on_rule = formulas.length()
    notes = [*on_rule, *notes]
    if step is None:
        named: Sentence = [f"The step is that of the family {scheme.family}."]
        return Display([*rule, *after], notes=[named, *notes])
    if "Y" in job.own and not step.job and job.problem.sde.names != ("Y",):
        notes.append(["In this step, ", *_on_the_state(job)])  # and elsewhere Y is the job's
    if job.axes and any("norm_" in text for text in maps.values()):
        notes.append([_SYSTEM_NORMS if scheme.system_norms else "Each norm sees only one site."])
    settings = [equation(formulas.name(n), formulas.text(as_typed(v))) for n, v in step.settings]
    try:
        starts = [formulas.start(name, source.formula()) for name, source in step.memory]
        lines = [*rule, *formulas.lines(), *after]
    except (CannotSet, RecursionError):
        text = [step.source.text.strip(), *(f"# {n} starts at {s.text}" for n, s in step.memory)]
        return Display([*rule, *after], settings, [*formulas.notes(), *notes], "\n".join(text))
    lines = layout.as_algorithm(lines) if formulas.has_blocks else lines
    return Display(lines, [*settings, *starts], [*formulas.notes(), *notes])


def _on_the_state(job: JobFormulas) -> Sentence:
    names = job.problem.sde.names
    state = listed(map(job.name, names))
    whole = "the site's state" if job.axes else "the whole state"
    what = whole if len(names) > 6 else fenced(state) if names[1:] else state
    return [subscripted(_Y, job.site), " approximates ", what, "."]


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


def _has_others(step: TypedStep) -> bool:
    return any(isinstance(n, Call) and n.others for n in nodes_in(step.source.statements))


def _words_of(job: JobFormulas, step: TypedStep) -> set[str]:
    """The words of a step, without those that the job or the step has taken for its own use."""
    lines = lines_in(step.source.statements)
    own = {
        *(name.text for line in lines for name in names_of(line)),
        *(job.own if step.job else ()),
    }
    own |= {*dict(step.settings), *dict(step.memory), *step.normals, *step.uniforms}
    return set(step.source.words) - (own & _REDEFINABLE)


def _key_to_sites(job: JobFormulas, has_others: bool) -> list[Sentence]:
    drift, own = subscripted(_F, job.site), subscripted(_Y, job.site)
    other = job.at_any_site().site
    family = subscripted(fenced(subscripted(letter("u"), other)), other)
    sums: Sentence = ["∑ over ", GRID] if job.axes > 1 else ["∑ up to ", job.size]
    key: list[Sentence] = [
        ["A step is that of the site ", listed(job.site), ", which is the first subscript."],
        ["Without it, ", _Y, " stands for all the ", own, ", so ", applied(drift, _Y), " is the"],
        ["site's drift with the means and neighbours of ", _Y, ". Likewise, ", family, " lists"],
        ["a formula's values at all the sites. A ", *sums, " is over the sites."],
    ]
    if has_others:
        point = row(subscripted(letter("Z"), job.site), mark(";"), THIN, _Y)
        key.append([applied(drift, point), " takes only the site's own value from ", letter("Z")])
        key.append(["and every mean, sum and neighbour from ", _Y, "."])
    assert job.problem.sde.sites is not None
    for r in sorted(job.problem.sde.sites.common_noises):
        column = subscripted(job.brownian, [*job.site, *[number(str(r + 1))] * (job.noises > 1)])
        key.append([row(column, infix("="), job.motion(r)), " at every site."])
    return key


def key_to_steps(job: JobFormulas, schemes: Sequence[Scheme]) -> list[Sentence]:
    """Say what the symbols in these schemes' steps stand for."""
    steps = [step_of(scheme) for scheme in schemes]
    words = {word for step, _ in steps if step for word in _words_of(job, step)}
    rules = (scheme.adaptation.source for scheme in schemes if scheme.adaptation)
    words |= {word for rule in rules for word in rule.words} - job.own - {"h_max"}
    sde, t, u, r, s = job.problem.sde, *map(letter, "turs")
    motion = layout.tilde(job.brownian) if job.is_correlated else job.brownian
    dw, dz = increment(job, "W"), increment(job, "Z")
    key: list[Sentence] = []
    if "Y" in words and "Y" not in job.own:
        key.append(_on_the_state(job))
    if job.axes:
        key += _key_to_sites(job, any(step and _has_others(step) for step, _ in steps))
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
    if words & set(SECOND_INTEGRALS):
        change = signed_sum([(False, applied(motion, s)), (True, applied(motion, t))])
        limits = layout.large("∫", t, row(t, infix("+"), _H)), layout.large("∫", t, u)
        integral = row(*limits, fenced(change), THIN, word("d"), s, THIN, word("d"), u)
        key.append(
            ["Its second integral is ", row(increment(job, "Z2"), infix("="), integral), "."]
        )
    if "first_half" in words:
        key.append(["A superscript as in ", scripted(dw, above=HALF), " means the same quantity"])
        key.append(["over the first half of the step."])
    if "h_max" in words:
        key.append([H_MAX, " is the study's step size."])
    if words & {"I", "milstein"}:
        inner, outer = (row(word("d"), scripted(motion, index)) for index in (s, r))
        key.append([subscripted(letter("I"), [s, r]), " is the double Itô integral, with "])
        key.append([inner, " inside and ", outer, " outside."])
        key += [["Any Lévy areas are approximated on the finest grid."]] * (job.noises > 1)
    if words & {"milstein", "Lambda_f", "Lambda_g"}:
        key.append([scripted(LAMBDA, r), " is the derivative along ", scripted(_G, r), "."])
    if job.noises > 1 and words & {"Lambda_f", "L_g"}:
        key.append(["Where such a subscript is left out, there is a column for each noise."])
    if words & {"L_f", "L_g"}:
        key.append([GENERATOR, " is the generator of the SDE, with the derivative in time."])
    if job.noises > 1 or sde.names[1:]:
        has_spans = "..." in words
        sums = "any other ∑" if job.axes else "a ∑"
        key.append([_VECTORS.format(sums + " without a range" * has_spans)])
        key += [["The terms of a sequence have their number as a subscript."]] * has_spans
    if any(maps for _, maps in steps):
        key.append(["A taming function ", _TAMING, " acts on each component ", _Z, " of a vector"])
        key.append(["whose norm is ", _NORMS["norm_z"], "."])
    if any("norm_g" in text for _, maps in steps for text in maps.values()):
        key.append([_NORMS["norm_f"], " and ", _NORMS["norm_g"], " are taken at the step's start."])
    return key + [[meaning] for name, meaning in _MEANINGS.items() if name in words]
