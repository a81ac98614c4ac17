"""An engine answers a question about a problem. This is where it refuses what it cannot take."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from weaksde.model.features import Unsupported, features_of_fields, features_of_formulas
from weaksde.model.increments import Increment
from weaksde.model.observables import Observable
from weaksde.model.one_step import NumberSystem, OneStep
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.model.study import Problem

# What every engine takes. A new feature joins this list only when all of them have it.
COMMON = frozenset(
    {"a start time", "a random start", "correlated noise"}
    | {"extrapolation", "memory", "derivatives of f and g", "uniform random numbers"}
)
OF_OBSERVABLES = ("a function of expectations", "the step size h", "a scheme's memory")


@dataclass(frozen=True)
class Engine:
    """It supports the stages and functions that all of its number systems have."""

    command: str
    systems: Collection[type[NumberSystem]]
    increments: Collection[type[Increment]]
    features: Collection[str] = COMMON  # of the fields of an SDE, a scheme and a step

    def check(self, problem: Problem, schemes: Collection[Scheme]) -> None:
        """Refuse a problem with any feature that this engine has not declared."""
        sde, supported = problem.sde, self._supported
        users = {("sde", "this SDE"): _of_sde(sde)}
        for o in problem.observables:
            users["study.observables", o.text] = _of_observable(o)
        for scheme in schemes:
            users["study.schemes", scheme.name] = _of_scheme(scheme, sde)
        for (key, user), features in users.items():
            if lacking := sorted(features - supported):
                other = "" if self.command == "run" else ", or use `weaksde run`"
                raise Unsupported(
                    f"{key}: {user} uses {' and '.join(lacking)}, which `weaksde {self.command}` "
                    f"does not support. Leave that out{other}."
                )

    def lacks(self, sde: SDE, scheme: Scheme) -> list[str]:
        """The features of a scheme on an SDE that this engine has not declared."""
        return sorted((_of_sde(sde) | _of_scheme(scheme, sde)) - self._supported)

    @property
    def _supported(self) -> set[str]:
        computed = set.intersection(*(system.features() for system in self.systems))
        return computed | {kind.feature for kind in self.increments} | {*self.features}


def _of_sde(sde: SDE) -> set[str]:
    starts = sde.random_start.values if sde.random_start else ()
    return {*features_of_fields(sde), *features_of_formulas([*sde.coefficients, *starts])}


def _of_observable(observable: Observable) -> set[str]:
    uses = zip(
        OF_OBSERVABLES, (observable.means, observable.uses_step, observable.memory), strict=True
    )
    return {*features_of_formulas(observable.parts), *(name for name, used in uses if used)}


def _of_scheme(scheme: Scheme, sde: SDE) -> set[str]:
    return {*features_of_fields(scheme), *_of_rule(scheme.one_step(sde))}


def _of_rule(rule: OneStep) -> Iterator[str]:
    yield from features_of_fields(rule)
    yield from features_of_formulas(rule.expressions)
    yield from (stage.feature for stage in rule.stages)
    yield from (increment.feature for increment in rule.increments().values())
    for part in (rule.memory_start, rule.adapt):
        if part:
            yield from _of_rule(part)
