"""What a job means, once it has been read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, zip_longest
from typing import Any

from weaksde.display.displayed import Displayed
from weaksde.display.numbers import StepLabels, count_label
from weaksde.display.parts import Facts, Part
from weaksde.display.refinement import Refinement, SizeRefinement, SystemRefinement
from weaksde.model.exponents import TheoryInput
from weaksde.model.grid import Grid, Level
from weaksde.model.laws import Law, Range
from weaksde.model.observables import Norm, Observable, l2_of
from weaksde.model.quantities import (
    Expectation,
    Extrapolation,
    Overlap,
    Quantity,
    Size,
    StartEffect,
    StrongMoment,
)
from weaksde.model.references import Reference
from weaksde.model.schemes import Scheme
from weaksde.model.sde import SDE
from weaksde.version import SAMPLER_VERSION


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Displayed):
    """Which errors are wanted. It is all that `solve` and `theory` need.

    `load_job` and `make_study` return one for a job that has no samples or no reference.

    Attributes:
        name: The name of the job. The default store is called NAME.zarr.
        sde: The SDE in Itô form, with its `names`, `drift`, `diffusion`, `x0`, `start_time` and
            `end_time`.
        schemes: The schemes. Each has a `name` and an expected `order`.
        steps: The step sizes as exact fractions, from coarse to fine. With `sizes`, there is one
            for each size.
        observables: The functions φ. Each has the `text` by which results name it.
        theory: The exponents that the job states for `theory`.
        job: The tables of the job as plain data, from which it can be built again.
        strong: The norms of the strong errors. Each has a `name`, such as "L2".
        times: The times of the history, as exact fractions, counted from the start.
        sizes: The numbers of sites from small to large, if the errors are wanted against the size.
        laws: The laws that are counted in bins. Each has a `name`.
        step_labels: A function that spells a step size as the job does.

    Example:
        >>> problem = weaksde.make_study(
        ...     state="x", drift="-x", diffusion=1, x0=1, T=1,
        ...     schemes="EM", steps=["1/4", "1/8"], observables="x^2",
        ... )
        >>> problem
        name         study
        SDE          dx = (-x) dt + (1) dW1,    x(0) = 1
                     in the sense of Itô, up to T = 1
        schemes      EM
        steps        1/4, 1/8
        observables  x^2
    """

    name: str
    sde: SDE
    schemes: tuple[Scheme, ...]
    steps: tuple[Fraction, ...]
    observables: tuple[Observable, ...]
    theory: TheoryInput
    job: Mapping[str, Any]
    strong: tuple[Norm, ...] = field(default=(), kw_only=True)
    times: tuple[Fraction, ...] = field(default=(), kw_only=True)
    sizes: tuple[int, ...] = field(default=(), kw_only=True)
    laws: tuple[Law, ...] = field(default=(), kw_only=True)
    step_labels: StepLabels = field(default=StepLabels({}), kw_only=True)

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The step size and the size of each row of errors, from coarse to fine."""
        return tuple(Level(*pair) for pair in zip_longest(self.steps, self.sizes))

    @cached_property
    def refinement(self) -> Refinement:
        """Whether the levels are step sizes or sizes, and how they are spelled."""
        if self.sizes:
            return SizeRefinement(self.step_labels, dict(zip(self.sizes, self.steps, strict=True)))
        has_theory = not (self.sde.sites or self.is_adaptive)
        return (Refinement if has_theory else SystemRefinement)(self.step_labels)

    @cached_property
    def measured(self) -> tuple[Observable, ...]:
        """Every observable that is computed, with those that other measures are made of."""
        inner = (mean for observable in self.observables for mean in observable.means)
        in_norms = dict.fromkeys(norm.of for norm in self.strong if norm.of)
        return *self.observables, *inner, *in_norms, *(law.mean for law in self.laws)

    @property
    def schemes_run(self) -> tuple[Scheme, ...]:
        """Every scheme that takes steps, the reference's too."""
        return self.schemes

    @property
    def is_adaptive(self) -> bool:
        """Whether any scheme has adaptive steps."""
        return any(scheme.adaptation for scheme in self.schemes_run)

    def grid(self, step: Fraction) -> Grid:
        """The time grid of a step size."""
        return Grid(step, self.sde.duration)

    def expected_order(self, scheme: Scheme, observable: Observable) -> float:
        """The scheme's own weak order, unless a path functional lowers it. In 1/N, it is 1.
        Unless `expects_order` holds, it is only a guess by which to plan."""
        if self.sizes or observable.uses_run:
            return 1.0
        return min(scheme.order, observable.highest_order(self.sde))

    def expects_order(self, observable: Observable) -> bool:
        """Whether an order follows from the schemes. One that uses h or a scheme's memory may have
        any, and in 1/N so may a function of expectations, such as the deviation of a mean."""
        return not (observable.means if self.sizes else observable.uses_run)

    def _facts(self) -> Facts:
        facts = {
            "name": str(self.name),
            "SDE": "\n".join(self.sde.equations),
            "schemes": ", ".join(scheme.name for scheme in self.schemes),
            "steps": ", ".join(map(self.step_labels, dict.fromkeys(self.steps))),
            "sizes": ", ".join(f"{size}" for size in self.sizes),
            "observables": "\n".join(
                f"{o.text} = {o.formula}" if o.formula else o.text for o in self.observables
            ),
            "strong": ", ".join(norm.name for norm in self.strong),
            "laws": ", ".join(law.name for law in self.laws),
            "times": ", ".join(self.sde.time_spelled(float(time)) for time in self.times),
        }
        return {name: value for name, value in facts.items() if value}

    def _parts(self) -> list[Part]:
        return [self._facts()]


@dataclass(frozen=True, eq=False, repr=False)
class Study(Problem):
    """A `Problem`, and how to sample it. `run` and `plan` need one.

    `dataclasses.replace` can change its name, seed and samples. Use `make_study` for anything else.

    Attributes:
        samples: The number of paths.
        seed: The seed of the random numbers. The same seed gives the same paths.
        reference: What the schemes are compared with. Its `description` says it in words.
        sampler: The version of the way in which noise is drawn. Only an old store has an old one.
        extrapolates: Whether strong errors against another scheme may use two more runs of it. It
            is False only for an old store.
        ranges: The range of each law. Where the job gives none, a trial run finds it when the store
            is made, and until then this is empty.

    Example:
        >>> import dataclasses
        >>> study = weaksde.load_job("quickstart")
        >>> study.samples, study.reference_step
        (200000, Fraction(1, 2048))
        >>> dataclasses.replace(study, seed=2).seed
        2
    """

    samples: int
    seed: int
    reference: Reference
    sampler: int = SAMPLER_VERSION
    extrapolates: bool = True
    ranges: tuple[Range, ...] = ()

    def _facts(self) -> Facts:
        samples: object = self.samples  # `replace` may have given it as 1e6 or "1e6"
        return super()._facts() | {
            "samples": count_label(samples) if isinstance(samples, int) else str(samples),
            "seed": str(self.seed),
            "reference": self.reference.full_description,
        }

    @property
    def reference_scheme(self) -> Scheme | None:
        """The one scheme that all are measured against, if there is one."""
        return self.reference.scheme

    @property
    def reference_step(self) -> Fraction | None:
        """The step size of the reference, if it is one fine run."""
        return self.reference.step

    @property
    def sampled_schemes(self) -> tuple[Scheme, ...]:
        """The schemes run at the study's steps, which is the scheme axis of the sums.

        The reference scheme comes last if the job does not list it: its errors at those steps
        are what its own bias is estimated from.
        """
        extra = self.reference_scheme
        return self.schemes if extra is None or extra in self.schemes else (*self.schemes, extra)

    @property
    def schemes_run(self) -> tuple[Scheme, ...]:
        return self.sampled_schemes

    @property
    def reference_row(self) -> int | None:
        """Where the reference scheme stands in `sampled_schemes`."""
        scheme = self.reference_scheme
        return None if scheme is None else self.sampled_schemes.index(scheme)

    @property
    def uses_reference(self) -> bool:
        """Whether anything is compared with the reference. A law that has a density is not."""
        return bool(self.observables or self.strong or any(o.density is None for o in self.laws))

    def reference_step_for(self, step: Fraction) -> Fraction | None:
        """The step size of the run of a scheme that this step size is compared with, if any."""
        return self.reference.step_for(step)

    @cached_property
    def nested_levels(self) -> tuple[Level, Level] | None:
        """The finest two levels of which the second refines the first."""
        for fine, coarse in combinations(reversed(self.levels), 2):
            if self.sizes or coarse.step % fine.step == 0:
                return coarse, fine
        return None

    def is_reference(self, scheme: Scheme) -> bool:
        """Whether each run of the scheme is compared with itself."""
        other = self.reference_scheme
        return (
            other is not None
            and (other.definition, other.excess) == (scheme.definition, scheme.excess)
            and all(self.reference_step_for(step) == step for step in self.steps)
        )

    def compares_schemes(self, scheme: Scheme) -> bool:
        """Whether the reference is another scheme whose step shrinks with h, so that both schemes'
        errors count alike."""
        other = self.reference_scheme
        return (
            other is not None
            and self.reference_step is None
            and (other.definition, other.excess) != (scheme.definition, scheme.excess)
        )

    def has_own_reference(self, scheme: Scheme) -> bool:
        """Whether a run that the scheme is compared with takes the scheme's own step."""
        return (self.reference_scheme or scheme).definition == scheme.definition

    @cached_property
    def extrapolation(self) -> Extrapolation | None:
        """What strong orders need if the steps allow it, against another scheme's fine run, or
        against any fine run in a study with adaptive steps."""
        if not (self.strong and self.extrapolates and self.reference_step):
            return None
        if self.is_adaptive:
            return Extrapolation.unnested(self.reference_step, self.steps[-1])
        if all(map(self.has_own_reference, self.schemes)):
            return None
        return Extrapolation.between(self.reference_step, self.steps)

    def range_of(self, law: Law) -> Range | None:
        """The ends of a law's bins, once they are known."""
        return self.ranges[self.laws.index(law)] if self.ranges else law.range

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The observables at the end time come first, in their own order."""
        end = self.sde.duration
        found: list[Quantity] = [Expectation(o.text, o, end) for o in self.observables]
        formulas = list(dict.fromkeys(norm.of for norm in self.strong))
        for formula in formulas:
            norms = [norm for norm in self.strong if norm.of == formula]
            is_fixed = self.reference.spacing is not None
            norms += [l2_of(formula)] if is_fixed and l2_of(formula) not in norms else []
            found += [*(StrongMoment(f"strong {norm.name}", norm) for norm in norms), Size(formula)]
            found += [Overlap(formula)] if is_fixed and not self.is_adaptive else []
        for observable in self.observables:
            found += self._beside(observable, self.times)
            for mean in observable.means:
                found += [Expectation(mean.text, mean, end), *self._beside(mean, self.times)]
        for law in self.laws:
            found += [Expectation(law.mean.text, law.mean, end), *self._beside(law.mean, ())]
        # These come last, so that the others have the same places in a store that lacks them.
        if extrapolation := self.extrapolation:
            found += [replace(extrapolation, of=formula) for formula in formulas]
        return tuple(found)

    def _beside(self, o: Observable, times: Sequence[Fraction]) -> list[Quantity]:
        """The effects of the start on an observable, and its history."""
        effects, sde = enumerate(o.start_effects, start=1), self.sde
        return [
            # Stores know these by the label "drift".
            *(StartEffect(f"{o.text}, drift {k}", o, effect) for k, effect in effects),
            *(
                Expectation(f"{o.text} at t = {sde.time_spelled(float(time))}", o, time)
                for time in times
                if time < sde.duration and o.has_value_at(time)
            ),
        ]

    @cached_property
    def summed(self) -> tuple[Quantity, ...]:
        """The quantities that have a value on each path, and so a place in the sums. A function of
        expectations has none."""
        return tuple(
            q for q in self.quantities if not (isinstance(q, Expectation) and q.observable.means)
        )

    @cached_property
    def inner_expectations(self) -> tuple[Expectation, ...]:
        """The quantities that the functions of expectations are made of."""
        inner = (mean for observable in self.observables for mean in observable.means)
        return tuple(self.expectation(k) for mean in inner for k in self.places_of(mean).values())

    @cached_property
    def inner_places(self) -> dict[int, list[int]]:
        """For the place of each function of expectations, the places of those expectations."""
        found = {}
        for observable in (o for o in self.observables if o.means):
            inner = list(map(self.places_of, observable.means))
            for time, place in self.places_of(observable).items():
                found[place] = [places[time] for places in inner]
        return found

    def places_of(self, observable: Observable) -> dict[Fraction, int]:
        """Where `quantities` has the observable's expectation at each time, the end included."""
        return {
            quantity.time: index
            for index, quantity in enumerate(self.quantities)
            if isinstance(quantity, Expectation) and quantity.observable is observable
        }

    def expectation(self, place: int) -> Expectation:
        """The quantity at one of those places."""
        quantity = self.quantities[place]
        assert isinstance(quantity, Expectation)
        return quantity

    def exact_value(self, quantity: Expectation) -> float | None:
        """The expectation, if the job gives it as a number."""
        if quantity.observable not in self.observables:
            return None
        earlier_time = None if quantity.time == self.sde.duration else quantity.time
        return self.reference.exact_value(self.observables.index(quantity.observable), earlier_time)

    def has_reference(self, quantity: Expectation) -> bool:
        """Whether its error is measured, and not only its mean."""
        return self.reference.has_path or self.exact_value(quantity) is not None
