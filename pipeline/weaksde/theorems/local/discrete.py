"""Discrete increments as variables of their own.

Regions give the same moments. But three noises with a three-point and a two-point number each make
216 regions, and the step would be expanded in every one.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from sympy import Expr

from weaksde.formula.functions import Condition, Sign, Where
from weaksde.model import symbols
from weaksde.model.increments import FirstHalf
from weaksde.model.one_step import Assign, OneStep
from weaksde.theorems.local.arithmetic import Arithmetic
from weaksde.theorems.local.expectation import Integrator
from weaksde.theorems.local.numbers import exact
from weaksde.theorems.local.regions import Region, in_each_region
from weaksde.theorems.local.series import ONE, Series, Unexpandable, term
from weaksde.theorems.local.switches import Expander
from weaksde.theorems.local.variables import Outcomes, Variables


def with_discrete(rule: OneStep, variables: Variables, arithmetic: Arithmetic) -> Variables:
    """Add a variable for each switch of a random number that is used only in such switches."""
    definitions, series, discrete = rule.definitions, dict(variables.series), []
    for source, nodes in _switches_by_source(rule, variables).items():
        names = {f"{source}#{k}": node for k, node in enumerate(nodes)}
        try:
            outcomes, values = _law(names, variables, arithmetic, definitions)
        except (Unexpandable, ArithmeticError):
            continue
        discrete.append(outcomes)
        series |= values
    return replace(variables, series=series, discrete=discrete)


def _switches_by_source(rule: OneStep, variables: Variables) -> dict[Expr, list[Expr]]:
    """The outermost switches of each random number that is used in nothing else."""
    # An assigned name is followed only where it is used. Every other stage counts as a whole.
    others = (stage for stage in rule.stages if not isinstance(stage, Assign))
    waiting = [*rule.update, *(formula for stage in others for formula in stage.formulas)]
    seen = {symbols.brownian(r) for pair in variables.areas.values() for r in pair}
    # A half shares its variables with the other increments of its noise.
    halved = {half.noises for half in rule.increments(FirstHalf).values()}
    tied = {s for s, i in rule.increments().items() if i.is_of_path and i.noises in halved}
    switches: dict[Expr, list[Expr]] = {}
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            is_switch = isinstance(node, Where | Sign | Condition)
            if is_switch and len(sources := rule.inputs_of(node) - {symbols.STEP}) == 1:
                switches.setdefault(next(iter(sources)), []).append(node)
            else:
                waiting += (rule.definitions[node],) if node in rule.definitions else node.args
    alone = variables.series.keys() - seen - tied
    return {source: nodes for source, nodes in switches.items() if source in alone}


def _law(
    nodes: Mapping[str, Expr],
    variables: Variables,
    arithmetic: Arithmetic,
    definitions: Mapping[Expr, Expr],
) -> tuple[Outcomes, dict[Expr, Series]]:
    """The outcomes of the named variables, and each node as a power of ε times its variable."""

    def values(region: Region) -> dict[str, Series]:
        known = variables.series | {symbols.STEP: term(exact(1), 2)}
        formulas = Expander(region, known, definitions)
        return {name: formulas.series(node) for name, node in nodes.items()}

    cases = [
        (Integrator(region).of(ONE), found)
        for region, found in in_each_region(values, variables, arithmetic)
    ]
    powers = {name: min(found[name].power for _, found in cases) for name in nodes}
    for probability, found in cases:
        for value, power in [(probability, 0), *((found[name], powers[name]) for name in nodes)]:
            if power == math.inf or not (value - term(value.number_at(power), power)).is_zero:
                raise Unexpandable("the law of the switch is not discrete, or depends on h")
    outcomes = [
        (probability.number_at(0), {name: found[name].number_at(powers[name]) for name in nodes})
        for probability, found in cases
    ]
    return outcomes, {node: term(exact(1), powers[name], (name,)) for name, node in nodes.items()}
