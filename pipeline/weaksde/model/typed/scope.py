"""What each name in a typed step stands for, as its lines run."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from sympy import Expr, Rational

from weaksde.formula.function_table import CONSTANTS, function_named
from weaksde.formula.sites import site_names
from weaksde.formula.suggestions import misspelling
from weaksde.model.sde import SDE, Vector
from weaksde.model.symbols import RUN_STEP, STEP, TIME, brownian, double_integral, time_integral
from weaksde.model.typed import coefficients, noise
from weaksde.model.typed.values import Matrix, Mistake, Value, entries, fitted

# A job's name hides a built-in one. With these, no reader could tell which is meant.
_GIVEN = {"h": "the step size", "t": "the time", "dW": "the noise", "dZ": "the noise's integral"}
_SPELLINGS = {"ΔW": "dW", "ΔZ": "dZ", "Δt": "h"}
BUILT_IN_NAMES = frozenset({"Y", *_GIVEN, *_SPELLINGS})


@dataclass(frozen=True)
class VisibleNames:
    """The job's parameters and definitions, as far as a step's texts use them."""

    values: tuple[tuple[str, Expr], ...]
    definitions: frozenset[str]
    beside_sde: frozenset[str]  # those of the definitions that no coefficient uses
    every: tuple[str, ...] = field(compare=False)  # the unused ones too, for suggestions


class Scope:
    def __init__(self, sde: SDE, job: VisibleNames | None) -> None:
        """Without a `job`, the step sees neither the parameters nor the variables' names."""
        self.state: Vector = sde.state
        self.own: dict[str, Value] = {}  # the step's names
        self.fixed: dict[str, str] = {}  # those of them that it cannot assign, and what they are
        self.carried: set[str] = set()  # those of them whose shape cannot change
        self.assigned: set[str | int] = set()  # names, and places in the state
        self.targets: list[str] = []  # of the line that is being read
        self.of_function: frozenset[str] = frozenset()  # what the function under way assigns
        self.is_before_step = False  # whether it serves one formula that has no noise
        self._sde = sde
        self._places = {} if job is None else {n: i for i, n in enumerate(sde.names)}
        times = {"T": Rational(sde.end_time), "t0": Rational(sde.start_time)}
        self._visible = job = job or VisibleNames((), frozenset(), frozenset(), ())
        self._job = {n: v for n, v in job.values if v != times.get(n)}
        noises = range(len(sde.columns))
        self._built_in: dict[str, Value] = {
            **CONSTANTS,
            **times,
            **site_names(sde.axes),
            "h": STEP,
            "t": TIME + times["t0"],
        }
        self.brownian = tuple(map(brownian, noises))
        self._built_in |= {"dW": self.brownian, "dZ": tuple(map(time_integral, noises))}
        # These have a meaning only where the job and the step give them none, so `find` omits them.
        self._defaults: dict[str, Value] = {"h_max": RUN_STEP}
        second_integrals = tuple(map(noise.second_time_integral, noises))
        self._defaults |= dict.fromkeys(noise.SECOND_INTEGRALS, second_integrals)

    def find(self, name: str) -> Value | None:
        if name in _GIVEN and (name in self._places or name in self._job):
            raise Mistake(
                f"{name} is ambiguous. It is {_GIVEN[name]} in a step, and {self.meaning(name)}. "
                "Rename it in [sde]."
            )
        if name in self._places:
            return self.state[self._places[name]]
        for names in (self.own, self._job):
            if name in names:
                return names[name]
        if name in ("Y", "I"):
            return self.state if name == "Y" else self.double_integrals
        return self._built_in.get(_SPELLINGS.get(name, name))

    def get(self, name: str) -> Value:
        if (value := self.find(name)) is not None:
            return value
        if name in coefficients.NAMES or function_named(name):
            raise Mistake(f"{name} is a function. Write {name}(Y), or give it another argument.")
        if name in self.targets:
            raise Mistake(
                f"{name} has no value yet. If it is an unknown, begin the line with solve."
            )
        if name in self._defaults:
            return self._defaults[name]
        own = (each.partition("[")[0] for each in self.own)  # a sequence once, for all its terms
        known = [*self._visible.every, *self._places, *dict.fromkeys(own), "Y", *_GIVEN, "dZ2", "I"]
        where = "on an earlier line"
        if self.is_before_step:
            known, where = [*known[: known.index("Y")], "Y", "h", "t", "h_max"], "in sde.parameters"
        advice = misspelling(name, known)
        if name == "dt":
            advice = " The step size is h."
        elif name[:2] in _GIVEN and name[2:].isdigit():
            advice = f" Write {name[:2]}[{name[2:]}]."
            advice += f" {noise.NO_ENTRY}" if name[:2] == "dZ" and len(self.brownian) > 1 else ""
        raise Mistake(
            f"unknown name {name!r}.{advice} The known names are "
            f"{', '.join(dict.fromkeys(known[-30:]))}. Define any other name {where}."
        )

    def assign(self, name: str, value: Value) -> None:
        self.check_assignable(name)
        if name in self._places:
            place, number = self._places[name], fitted(value, STEP, f"the variable {name}")
            self.state = (*self.state[:place], number, *self.state[place + 1 :])
            self.assigned.add(place)
        elif name == "Y":
            self.state = entries(fitted(value, self.state, "the state Y"))
            self.assigned |= set(range(len(self.state)))
        else:
            is_carried = name in self.carried
            self.own[name] = fitted(value, self.own[name], name) if is_carried else value
            self.assigned.add(name)

    @contextmanager
    def supposing(self, unknowns: Mapping[str, Value]) -> Iterator[None]:
        """Give the names these values for a while."""
        before = self.state, dict(self.own), set(self.assigned)
        try:
            for name, value in unknowns.items():
                self.assign(name, value)
            yield
        finally:
            self.state, self.own, self.assigned = before

    def check_assignable(self, name: str) -> None:
        self.find(name)
        given = _GIVEN.get(_SPELLINGS.get(name, name)) or self.fixed.get(name)
        if meaning := given or (name in self._job and self.meaning(name)):
            rule = ", or give the scheme `adapt`" if meaning == _GIVEN["h"] else ""
            raise Mistake(
                f"{name} is {meaning}, which a step cannot change. Choose another name{rule}."
            )

    def meaning(self, name: str) -> str | None:
        """What the job calls by that name."""
        if name in self._places:
            return "a state variable of this job"
        return "defined in this job's [sde]" if name in self._job else None

    def is_given(self, name: str) -> bool:
        """Whether a built-in name still has its meaning."""
        return name not in self.own and not self.meaning(name)

    def is_state(self, name: str) -> bool:
        return name in self._places or (name == "Y" and name not in self._job)

    def is_definition(self, name: str) -> bool:
        return name in self._visible.definitions and name in self._job and name not in self.own

    def is_beside_sde(self, definition: str) -> bool:
        return definition in self._visible.beside_sde

    def places_in(self, name: str) -> set[int]:
        """Those of the state that the name reads."""
        if name in self._places:
            return {self._places[name]}
        return {
            place
            for place, y in enumerate(self._sde.state)
            if self.is_state(name) or (self.is_definition(name) and self._job[name].has(y))
        }

    def never_assigned(self, memory: Iterable[str]) -> list[str]:
        variables = [name for i, name in enumerate(self._sde.names) if i not in self.assigned]
        return [*variables, *(name for name in memory if name not in self.assigned)]

    @cached_property
    def double_integrals(self) -> Matrix:
        noises = range(len(self._sde.columns))
        return Matrix(tuple(tuple(double_integral(s, r) for s in noises) for r in noises))
