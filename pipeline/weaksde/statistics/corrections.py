"""Which numbers of a store begun by an earlier release have been corrected since.

It is judged from the formulas, so it says where they may differ. docs/upgrading.md has the list.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np
from sympy import Dummy, Expr, Function, Pow, Rational, S

from weaksde.formula.domains import outside_domain
from weaksde.formula.functions import (
    Condition,
    Fallback,
    Less,
    LessEqual,
    Max,
    Min,
    Sign,
    as_written,
)
from weaksde.formula.operations import is_smooth_function
from weaksde.model.grid import Grid
from weaksde.model.implicit import ImplicitStage
from weaksde.model.increments import Area
from weaksde.model.kinks import MeanOfLimits
from weaksde.model.observables import Along
from weaksde.model.safeguards import safeguarded
from weaksde.model.schemes import Scheme
from weaksde.model.study import Study
from weaksde.model.symbols import NEXT_TIME, STEP, TIME
from weaksde.model.time_switches import is_time_switch, shared_switches, time_equations
from weaksde.program.cuts import switch_times, ties_at_a_node
from weaksde.program.evaluator import evaluate
from weaksde.program.runs import Runs
from weaksde.program.sums import Statistic, Sums
from weaksde.results.findings import Finding, of_scheme

CORRECTED_RELEASES = ("0.1.0", "0.2.0")
_SMALLEST_SPREAD = 1e-75  # whose fourth power keeps its digits
_HIDDEN = "a comparison could turn a value that does not exist into a number"


def about_corrections(study: Study, sums: Sums, release: str) -> list[Finding]:
    if release not in CORRECTED_RELEASES:
        return []
    is_first = release == CORRECTED_RELEASES[0]
    defects: dict[str, list[str]] = {}
    for name, defect in [*(_defects(study, sums) if is_first else ()), *_defects_of_time(study)]:
        defects.setdefault(defect, []).append(name)
    messages = _about_areas(study) if is_first else {}
    for defect, names in defects.items():
        message = (
            f"{', '.join(names)}: weaksde {release} created this store, and in that release "
            f"{defect}. These results may be wrong, and resuming or extending the store mixes its "
            "old blocks with corrected ones. Run the job into a new store."
        )
        messages[message] = names
    return [_finding(study, name, text) for text, names in messages.items() for name in names]


def _finding(study: Study, name: str, message: str) -> Finding:
    """The name is that of a scheme, of an observable, or of the reference."""
    if any(scheme.name == name for scheme in study.sampled_schemes):
        return of_scheme("old-store", study, name, message)
    is_observable = any(observable.text == name for observable in study.observables)
    return Finding("old-store", message, quantity=name if is_observable else None)


def _defects_of_time(study: Study) -> Iterator[tuple[str, str]]:
    """The defects that both releases had."""
    sde, grids = study.sde, {run.grid for run in Runs.needed_by(study).all}

    def has_tie(switches: Iterable[Expr], was_exact: Callable[[Expr, Grid], bool]) -> bool:
        pairs = product(switches, grids)
        return any(ties_at_a_node(s, grid) for s, grid in pairs if not was_exact(s, grid))

    def never(switch: Expr, grid: Grid) -> bool:
        return False

    rounded = "rounding could decide a condition on time at a node"
    for scheme in study.sampled_schemes:
        names = scheme.typed and scheme.typed.job
        defined = [value for n, value in names.values if n in names.beside_sde] if names else []
        if has_tie(shared_switches(scheme.one_step(sde).expressions), _is_exact_in_floats):
            yield scheme.name, rounded
        elif has_tie(shared_switches(time_equations(defined)), never):
            yield scheme.name, "a definition's equation in time never held"
    solution = study.reference.solution
    if solution and has_tie(shared_switches(solution.values), _is_exact_in_floats):
        yield "the exact solution", rounded
    for observable in study.observables:
        integrands = [f.operand for f in observable.functionals if f.kind is Along.INTEGRAL]
        others = [*observable.parts, observable.over_time or S.Zero]
        if has_tie(shared_switches(integrands), never):
            yield (
                observable.text,
                "a discontinuous integrand had one value for both steps at a node",
            )
        elif has_tie(shared_switches(others), _is_exact_in_floats):
            yield observable.text, rounded


def _is_exact_in_floats(switch: Expr, grid: Grid) -> bool:
    """A node is the float nearest to it, as a constant is, and binary fractions add exactly."""
    if all(part.is_Atom for part in switch.args):
        return True
    numbers = [*switch.atoms(Rational), Rational(grid.step), Rational(grid.end_time)]
    is_binary = all(number.q.bit_count() == 1 for number in numbers)
    return is_binary and not (
        switch.has(Pow) or any(map(is_smooth_function, switch.atoms(Function)))
    )


def _about_areas(study: Study) -> dict[str, list[str]]:
    """The message with the schemes that it concerns, if there are any."""
    sde = study.sde
    names = [
        scheme.name for scheme in study.sampled_schemes if scheme.one_step(sde).increments(Area)
    ]
    message = (
        f"{', '.join(names)}: this store uses sampler 1, which draws each Lévy area on the finest "
        "grid as ±h/2. This changes the constant C in the error C h^p on that grid, and less on "
        "the next few grids. To use the true areas, run the job into a new store."
    )
    return {message: names} if names else {}


def _defects(study: Study, sums: Sums) -> Iterator[tuple[str, str]]:
    """The name of a scheme or an observable, and what may be wrong with its rows."""
    overflowed = bool(np.any(sums[Statistic.OVERFLOW] + sums[Statistic.REFERENCE_OVERFLOW] > 0))
    for scheme in study.sampled_schemes:
        found = _defects_of_formulas(scheme.one_step(study.sde).expressions, overflowed)
        for defect in dict.fromkeys([*found, *_defects_of_scheme(study, scheme)]):
            yield scheme.name, defect
    spread = sums[Statistic.MAX] - sums[Statistic.MIN]
    for o, observable in enumerate(study.observables):
        for defect in _defects_of_formulas([observable.expression], overflowed):
            yield observable.text, defect
        if np.any((spread[..., o] > 0) & (spread[..., o] < _SMALLEST_SPREAD)):
            yield (
                observable.text,
                "very small differences gave a wrong kurtosis, or intervals that are too narrow",
            )


def _defects_of_scheme(study: Study, scheme: Scheme) -> Iterator[str]:
    sde, rule = study.sde, scheme.one_step(study.sde)
    formulas = list(map(as_written, rule.expressions))
    own_conditions = not scheme.preset and any(formula.has(Condition) for formula in scheme.maps)
    if own_conditions and outside_domain(*sde.coefficients) != 0:
        yield _HIDDEN
    if len(sde.state) > 1 and rule.stages_of(ImplicitStage):
        yield "an implicit step stopped too early where the variables differ greatly in size"
    kinks = {node for e in rule.expressions for node in e.atoms(Fallback) if _is_kink(node)}
    if any(_is_met(kink, study) for kink in kinks):
        yield "a derivative exactly on a kink, or at the zero of a norm, had a wrong value or none"
    switches = {node for f in formulas for node in f.atoms(Less, LessEqual, Sign)}
    if any(_moves_with_side(node, study) for node in filter(is_time_switch, switches)):
        yield "a coefficient was evaluated on the wrong side of a discontinuity at a grid node"


def _defects_of_formulas(formulas: Iterable[Expr], overflowed: bool) -> Iterator[str]:
    formulas = list(map(as_written, formulas))
    tests = {node for f in formulas for node in f.atoms(Less, LessEqual, Max, Min, Sign)}
    if any(
        outside_domain(*node.args) != 0
        and (isinstance(node, Condition) or safeguarded(node) != node)
        for node in tests
    ):
        yield _HIDDEN
    elif overflowed and any(safeguarded(formula) != formula for formula in formulas):
        yield "a quotient of exponentials could overflow although its value is small"


def _is_kink(fallback: Expr) -> bool:
    return bool(fallback.args[1].free_symbols and fallback.args[2].has(MeanOfLimits))


def _is_met(kink: Expr, study: Study) -> bool:
    """Paths land exactly on a kink at the start, or in variables that have no noise."""
    sde, usable = study.sde, kink.args[0]
    noisy = set(sde.noisy_state)
    start = sde.at_start | {STEP: np.float64(study.steps[-1])}
    if not kink.free_symbols <= start.keys():
        return True
    before, now = evaluate(as_written(kink), start), evaluate(kink, start)
    return not (np.isclose(before, now, rtol=1e-9, atol=0) and usable.free_symbols & noisy)


def _moves_with_side(switch: Expr, study: Study) -> bool:
    """Whether a condition on time differs between some node and the inside of its step."""
    times = switch_times(study.sde.coefficients, study.sde)
    for grid in {run.grid for run in Runs.needed_by(study).all}:
        step = grid.step
        nearest = {0, grid.count, *np.round(times / float(step)).astype(int).tolist()}
        firsts = [n for k in nearest for n in (k - 1, k) if 0 <= n < grid.count]
        nodes = {
            symbol: np.array([float(grid.node(n + shift)) for n in firsts])
            for shift, symbol in enumerate((TIME, NEXT_TIME))
        }
        # On the node itself, rounding decided. It still does if the sides are not times.
        sides = {Dummy(): evaluate(side, nodes | {STEP: np.float64(0)}) for side in switch.args}
        inside = evaluate(switch, nodes | {STEP: np.float64(step)})
        if np.any(inside != evaluate(switch.func(*sides), sides)):
            return True
    return False
