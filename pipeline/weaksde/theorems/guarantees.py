"""What the theorems guarantee for each scheme and observable of a problem."""

import math
from collections.abc import Mapping

from weaksde.formula.smoothness import is_smooth
from weaksde.model.families import families
from weaksde.model.observables import Observable
from weaksde.model.schemes import Scheme
from weaksde.model.study import Problem, Study
from weaksde.model.symbols import Z
from weaksde.program.sums import Sums
from weaksde.results.findings import Finding
from weaksde.results.guarantees import Guarantee, Guarantees
from weaksde.results.results import Results, add_findings
from weaksde.statistics.reduction import reduce_sums
from weaksde.theorems.bounds import Chain, best_order, built_in_maps, chain_at
from weaksde.theorems.consistency import about_steps, about_strong_errors
from weaksde.theorems.growth import has_all_moments, observable_growth, sde_exponents
from weaksde.theorems.local.comparison import THEORY

_SDE_KEYS = ("r", "rho", "p0", "p0_prime")


def guarantees(problem: Problem) -> Guarantees:
    derived = sde_exponents(problem.sde)
    known, contradiction = derived | dict(problem.theory.sde), _contradiction(derived, problem)
    found = Guarantees()
    for observable, kappa in zip(problem.observables, _kappas(problem), strict=True):
        given = known | ({} if kappa is None else {"kappa": kappa})
        for scheme in problem.schemes:
            if reason := _obstacle(problem, scheme, observable, given, contradiction):
                found.append(Guarantee(scheme.name, observable.text, None, reason, given))
            else:
                order, reason, chain = _apply_theorem(problem, scheme, given)
                found.append(Guarantee(scheme.name, observable.text, order, reason, given | chain))
    return found


def reduce_with_theory(study: Study, sums: Sums, confidence: float) -> Results:
    """The results of sampling. The formulas say first which schemes have no strong order to fit."""
    caveats = list(about_strong_errors(study))
    without_order = {found.scheme or "" for found in caveats if found.kind == "weak-only"}
    results = reduce_sums(study, sums, confidence, without_order)
    add_findings(results, caveats)
    add_theory(results)
    return results


def add_theory(results: Results) -> None:
    """Put the guaranteed orders beside the measured ones, and add what the formulas warn of."""
    add_findings(results, about_steps(results.problem), first=True)
    # The order of a scheme's difference from another is bounded by neither's guarantee alone.
    differences = {found.scheme for found in results.findings if found.kind == "between-schemes"}
    for order, guarantee in zip(results.orders, guarantees(results.problem), strict=True):
        order.guaranteed = None if order.scheme in differences else guarantee.order
        given = guarantee.parameters
        kappa, moments = given.get("kappa", 0), given.get("p0_prime", math.inf)
        message = (
            f"{order.observable}: the theory does not guarantee a finite variance for this "
            f"observable. That needs {2 * kappa:g} finite moments of the solution, but only "
            f"{moments:g} are guaranteed. The intervals may be too narrow. Use a bounded "
            "observable if you can."
        )
        finding = Finding("infinite-variance", message, quantity=order.observable)
        if results.samples and 2 * kappa > moments and finding not in results.findings:
            add_findings(results, [finding])


def _kappas(problem: Problem) -> list[float | None]:
    return list(
        problem.theory.kappa
        or (observable_growth(o.on_still_path(problem.sde)) for o in problem.observables)
    )


def _contradiction(derived: Mapping[str, float], problem: Problem) -> str | None:
    """A polynomial's degree is a fact, so no smaller growth can be stated."""
    for key in ("r", "rho"):
        if (stated := problem.theory.sde.get(key, math.inf)) < derived.get(key, 0):
            return f"[theory] has {key} = {stated:g}, but the formulas give {derived[key]:g}"
    return None


def _is_unmodified(scheme: Scheme) -> bool:
    return all(formula == Z for formula in scheme.maps)


def _obstacle(
    problem: Problem,
    scheme: Scheme,
    observable: Observable,
    given: Mapping[str, float],
    contradiction: str | None,
) -> str | None:
    """Why the theorems cannot be applied at all."""
    if scheme.adaptation:
        return "the theorems are for equal steps, and this scheme has adaptive ones"
    if scheme.family not in ("euler", "taylor"):
        return "the theorems cover the Euler and Taylor families only"
    if lacking := THEORY.lacks(problem.sde, scheme):
        return f"the theorems do not cover {' and '.join(lacking)}"
    if observable.functionals or observable.means or observable.uses_run:
        return "the theorems cover observables of the state at T only"
    sde = problem.sde
    if sde.depends_on_time:
        return "the theorems are for coefficients that do not depend on time"
    if not is_smooth(*sde.coefficients):
        return "A1 fails: the drift or the diffusion is not smooth"
    if sde.random_start and not all(map(has_all_moments, sde.random_start.values)):
        return "the moments of this random start are not known"
    if contradiction:
        return contradiction
    if missing := [key for key in _SDE_KEYS if key not in given]:
        return f"{', '.join(missing)} cannot be derived from these formulas; state them in [theory]"
    if not is_smooth(observable.expression):
        return "the observable is not smooth"
    if "kappa" not in given:
        return "kappa cannot be derived for this observable; state it in [theory]"
    if given["rho"] > given["r"] + 1:
        return "A2 fails: the diffusion grows too fast for the drift (ρ > r + 1)"
    if given["p0"] < 2:
        return "A3 fails: no p0 ≥ 2 bounds ⟨Df y, y⟩ + (p0 − 1)/2 |Dg y|²"
    if scheme.name in problem.theory.schemes or _is_unmodified(scheme):
        return None
    if scheme.preset == "MS1":
        return "H1 fails: MS1's taming function for g is not bounded by a power of h"
    if scheme.preset == "FT1" and dict(scheme.settings)["alpha"] > 1:
        return "the paper treats FT1 with α ≤ 1 only"
    if built_in_maps(scheme) is None:
        return f"the scheme has no exponents; state them in [schemes.{scheme.name}.exponents]"
    return None


def _apply_theorem(
    problem: Problem, scheme: Scheme, given: Mapping[str, float]
) -> tuple[float | None, str, dict[str, float]]:
    highest = float(families()[scheme.family].order)
    if _is_unmodified(scheme):
        if given["r"] > 0:
            return (
                None,
                "H1 fails: without taming, the scheme can blow up under super-linear growth",
                {},
            )
        return highest, "the classical result for globally Lipschitz coefficients", {}

    stated, built_in = problem.theory.schemes.get(scheme.name), built_in_maps(scheme)

    def chain(q: float) -> Chain:
        maps = built_in.exponents(q) if built_in and not stated else stated
        assert maps is not None
        return chain_at(q, maps, given["r"], given["p0"], given["p0_prime"], given["kappa"])

    gammas = chain(highest).maps.gammas
    if len(gammas) == 4 and not (gammas[2] > 0.5 and gammas[3] > 1):
        return None, "H3 fails: it needs γ3 > 1/2 and γ4 > 1", {}
    largest_q0 = stated.q0 if stated else built_in.largest_tau if built_in else 0.0
    order, failing = best_order(chain, min(highest, largest_q0))
    last = chain(order or 0.0)
    parameters = {
        **{f"gamma{i + 1}": gamma for i, gamma in enumerate(gammas)},
        "G1": last.G1,
        f"B{len(gammas) // 2}": last.B,
        "beta": last.beta,
        "eta": last.maps.eta,
        "q0": last.maps.q0,
        "varkappa": last.varkappa,
        "moments_needed": last.moments_needed,
        "P": last.P,
    }
    if order is None:
        return None, f"too few moments: {failing} fails for every q > 0", parameters
    if built_in and not stated:
        parameters[built_in.parameter] = built_in.offset + built_in.slope * order
    binding = failing or ("q ≤ q0" if order < highest else f"q ≤ {highest:g}, the family's order")
    return order, binding, parameters
