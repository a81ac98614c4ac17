"""Read the formulas that are measured on a path: the observables, with the integrals, averages and
running extremes in them, and the formulas of strong errors and of laws."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

from sympy import Expr, Pow, Rational, Symbol

from weaksde import limits
from weaksde.formula.arithmetic import substituted
from weaksde.formula.function_table import AVERAGE, INTEGRAL, RUNNING_MAX, RUNNING_MIN, Functions
from weaksde.formula.sites import PARTNER, SITE_SYMBOLS, Mean, Reduction, differs_between_sites
from weaksde.formula.smoothness import is_smooth
from weaksde.job.entries import TomlEntry, TomlTable, as_fraction
from weaksde.job.expectations import Expectations
from weaksde.job.names import JobNames, names_in
from weaksde.job.sites_table import check_neighbours
from weaksde.model.observables import Along, Functional, Observable
from weaksde.model.sde import SDE
from weaksde.model.symbols import RUN_STEP, TIME, expected_value, functional_value, remembered


def observable_entries(entry: TomlEntry) -> dict[str, TomlEntry]:
    """Return the formula of each of study.observables, by the text that results call it."""
    if isinstance(entry.value, Mapping):
        if not 1 <= len(entry.value) <= limits.LIST_LENGTH:
            raise entry.error(f"give 1 to {limits.LIST_LENGTH} observables.")
        items = {name: TomlTable(entry).get(name) for name in entry.value}
        for text, item in items.items():
            if not (text and text == text.strip() and text.isprintable()):
                raise item.error("give the observable a printable name with no spaces at its ends.")
        return items
    items = {}
    for item in entry.items(limits.LIST_LENGTH):
        if items.setdefault(str(item.value), item) is not item:
            raise item.error(f"{item.value} is listed twice. Remove one.")
    return items


@contextmanager
def _mistakes_in(item: TomlEntry, when: str = "") -> Iterator[None]:
    try:
        yield
    except ArithmeticError as error:
        raise item.error(f"{when}{error}") from None


class MeasureReader:
    """A reader of one job's `items`, which share the functionals that they have in common. They may
    use the names in `memory`, which some scheme keeps."""

    def __init__(
        self,
        sde: SDE,
        job: JobNames,
        items: Sequence[TomlEntry],
        memory: Collection[str],
        holds_averages: bool = False,
    ) -> None:
        """With `holds_averages`, a time average weighs each node by the step that begins there, as
        papers on adaptive steps do. The trapezoid rule would differ from that by O(h)."""
        self.holds_averages = holds_averages
        self._sde, self._job, self._items = sde, job, items
        self._end, self._memory = Rational(sde.duration), sorted(memory)
        self._of_run = {"h": RUN_STEP} | {name: remembered(name) for name in self._memory}
        self._at_end = self._of_run | job.at(self._end, items)
        self._made: dict[tuple[Along, Expr, Fraction, bool], Functional] = {}
        self._averages: dict[Symbol, Functional] = {}  # in the formula that is being read
        self._in_norms: dict[Expr, Observable] = {}
        self._functions: Functions = {
            INTEGRAL: (lambda value: self._along(Along.INTEGRAL, value).symbol, 1, 1),
            AVERAGE: (self._average, 1, 2),
            RUNNING_MAX: (lambda value: self._along(Along.MAXIMUM, value).symbol, 1, 1),
            RUNNING_MIN: (lambda value: -self._along(Along.MAXIMUM, -value).symbol, 1, 1),
        }

    def observables(self, entry: TomlEntry, has_history: bool) -> tuple[Observable, ...]:
        is_named = isinstance(entry.value, Mapping)
        return tuple(
            replace(
                self._observable(item, text, has_history),
                formula=str(item.value) if is_named else None,
            )
            for text, item in observable_entries(entry).items()
        )

    def in_norm(self, item: TomlEntry, over_time: bool) -> Observable:
        """The formula of a strong error. Each run keeps its latest value."""
        formula = self._over_time(item)
        if over_time:
            self._check_no_average(item, "the largest distance over time")
        if formula not in self._in_norms:
            with _mistakes_in(item):
                latest = self._along(Along.LATEST, formula, at_start=False).symbol
            found = Observable(str(item.value), latest, functionals=self._needed_by([latest]))
            self._in_norms[formula] = self._with_memory(found)
        return self._in_norms[formula]

    def of_law(
        self, item: TomlEntry, text: str, after: Fraction | None
    ) -> tuple[Expr, tuple[Functional, ...], Observable]:
        """A law's formula, the functionals in it, and its expectation as an observable."""
        formula = mean = self._over_time(item)
        if self.differs_between_sites(formula):
            mean = Mean(formula)
        square = Mean(formula**2) if mean is not formula else formula**2
        if after is None:
            return formula, self._needed_by([formula]), self._built(item, text, mean, False)
        self._check_no_average(item, "a law over time")
        with _mistakes_in(item):
            averages = [
                self._average(v, Rational(self._sde.start_time + after)) for v in (mean, square)
            ]
        # A start at the centre of a symmetric law leaves the mean alone, and shows in the square.
        first, second = (self._built(item, text, average, False) for average in averages)
        effects = tuple(dict.fromkeys(first.start_effects + second.start_effects))
        needed = self._needed_by([first.expression, *effects])
        found = replace(first, start_effects=effects, functionals=needed)
        return formula, self._needed_by([formula]), found

    def _observable(self, item: TomlEntry, text: str, has_history: bool) -> Observable:
        if "E" in self._at_end and re.search(r"\bE\s*\(", str(item.value)):
            raise item.error(
                "E is a name that this job defines. For an expectation, rename the job's E. For a "
                "product, write E*(...)."
            )
        if "E" not in self._at_end and re.search(r"(\bE|𝔼)\s*\[", str(item.value)):
            raise item.error("write an expectation with round brackets, as in E(x^2).")
        if "E" not in self._at_end and re.search(r"(\bE|𝔼)\s*[({]", str(item.value)):
            return self._function_of_means(item, text, has_history)
        words = {name.lower() for name in names_in(item) if name not in self._at_end}
        if not words.isdisjoint(self._functions):
            return self._built(item, text, self._over_time(item), has_history)
        found = Observable(text, self._read(item, self._at_end, self._functions))
        self._check_is_one_number(item, found.expression)
        return self._with_memory(
            replace(found, over_time=self._over_time(item)) if has_history else found
        )

    def _function_of_means(self, item: TomlEntry, text: str, has_history: bool) -> Observable:
        inner = Expectations()
        outer = self._over_time(item, {"e": (inner.of, 1, 1)})
        if outer.has(Reduction):
            raise item.error("put each sum over the sites inside E(...), as in E(mean(x^2)).")
        if inner.random_in(outer):
            raise item.error(
                "a part of this formula stands outside E(...), so it has a value on each path. Put "
                "all that is random inside E(...)."
            )
        used = {formula: symbol for formula, symbol in inner.symbols.items() if outer.has(symbol)}
        if list(used.values()) == [outer] or not used:
            return self._built(item, text, next(iter(used), outer), has_history)
        means = tuple(
            self._built(item, f"{text}, expectation {k}", formula, has_history)
            for k, formula in enumerate(used, start=1)
        )
        outer = outer.xreplace({s: expected_value(k) for k, s in enumerate(used.values())})
        with _mistakes_in(item, "at the end time, "):
            expression = substituted(outer, {TIME: self._end})
        begins = [mean.begins_after for mean in means if mean.begins_after is not None]
        return self._with_memory(
            Observable(
                text,
                expression,
                over_time=outer if has_history else None,
                functionals=self._needed_by(list(used)),
                begins_after=max(begins, default=None),
                means=means,
            )
        )

    def _built(self, item: TomlEntry, text: str, over_time: Expr, has_history: bool) -> Observable:
        """The observable of a formula that has just been read, with t left open."""
        self._check_is_one_number(item, over_time)
        with _mistakes_in(item, "at the end time, "):
            expression = substituted(over_time, {TIME: self._end})
            averages = [f for f in self._averages.values() if expression.has(f.symbol)]
            effects = tuple(
                self._start_effect(f) for f in averages if self._is_long_run(f, expression)
            )
        return self._with_memory(
            Observable(
                text,
                expression,
                over_time=over_time if has_history else None,
                functionals=self._needed_by([over_time, *effects]),
                begins_after=max((f.since for f in self._averages.values()), default=None),
                start_effects=effects,
            )
        )

    def _with_memory(self, found: Observable) -> Observable:
        parts = [*found.parts, *([] if found.over_time is None else [found.over_time])]
        names = (n for n in self._memory if any(part.has(remembered(n)) for part in parts))
        return replace(found, memory=tuple(names))

    def _over_time(self, item: TomlEntry, more: Functions | None = None) -> Expr:
        self._averages = {}
        names = self._of_run | self._job.at(TIME, self._items)
        return self._read(item, names, self._functions | (more or {}))

    def _read(self, item: TomlEntry, names: Mapping[str, Expr], functions: Functions) -> Expr:
        value = item.formula(names, functions, self._job.axes)
        if sites := self._sde.sites:
            check_neighbours(item, [value, *(f.operand for f in self._needed_by([value]))], sites)
        return value

    def _check_is_one_number(self, item: TomlEntry, value: Expr) -> None:
        if self.differs_between_sites(value):
            example = f"{self._sde.names[0]}[{', '.join('1' * self._job.axes)}]"
            fix = "mean(...) inside E(...)" if "E" in names_in(item) else f"mean({item.value})"
            raise item.error(
                "this has a value at each site, but an observable is one number for the whole "
                f"system. Write {fix} for its mean over the sites, or use fixed sites, as in "
                f"{example}."
            )

    def _check_no_average(self, item: TomlEntry, where: str) -> None:
        if self._averages:
            raise item.error(
                f"an average has no value at its start, so it cannot stand in {where}. Use "
                "integral(...) there."
            )

    def differs_between_sites(self, formula: Expr) -> bool:
        operands = {f.symbol: f.operand for f in self._made.values()}
        return bool(self._sde.sites) and differs_between_sites(
            formula,
            lambda s: (
                s in (TIME, RUN_STEP)
                or (s in operands and not self.differs_between_sites(operands[s]))
            ),
        )

    def _along(
        self,
        kind: Along,
        operand: Expr,
        since: Fraction = Fraction(0),
        at_start: bool = True,
        is_held: bool = False,
    ) -> Functional:
        """With `at_start`, the operand must have a value from the start on."""
        divisors = {power.base for power in operand.atoms(Pow) if power.exp.is_negative}
        averages = self._averages.values() if at_start else ()
        if any(operand.has(f.symbol) and TIME - Rational(f.since) in divisors for f in averages):
            raise ArithmeticError(
                "an average has no value at its start, so it cannot stand inside this function. "
                "Use integral(...) there."
            )
        if any(symbol.name.startswith("E") for symbol in operand.free_symbols):
            raise ArithmeticError("E(...) cannot stand inside this function. Put it outside.")
        if PARTNER in operand.free_symbols:
            raise ArithmeticError(
                "this function cannot stand inside a sum over pairs. Put it outside."
            )
        if sites := self._sde.sites:
            operand = sites.with_moving_ends(operand)
        if (key := (kind, operand, since, is_held)) not in self._made:
            if len(self._made) == limits.FUNCTIONALS:
                raise ArithmeticError(
                    f"a job may have at most {limits.FUNCTIONALS} integrals and running extremes, "
                    "and an average counts twice. Use fewer."
                )
            self._made[key] = Functional(functional_value(len(self._made)), *key)
        return self._made[key]

    def _average(self, value: Expr, start: Expr | None = None) -> Expr:
        sde, since = self._sde, Fraction(0)
        if start is not None:
            if not (start.is_Rational and sde.start_time <= as_fraction(start) < sde.end_time):
                raise ArithmeticError(
                    f"the second argument is the time at which the average begins. Give a constant "
                    f"from {sde.time_spelled(0)} up to, but not including, the end time "
                    f"{float(sde.end_time):.12g}."
                )
            since = as_fraction(start) - sde.start_time
        integral = self._along(Along.INTEGRAL, value, since, is_held=self.holds_averages)
        self._averages[integral.symbol] = integral
        return integral.symbol / (TIME - Rational(since))

    def _is_long_run(self, average: Functional, observable: Expr) -> bool:
        """Whether an average is meant as a stationary mean, unlike one in an option's payoff."""
        timeless = {*self._sde.state, *SITE_SYMBOLS, *self._of_run.values()}
        of_state = average.operand.free_symbols <= timeless
        if self._sde.depends_on_time or not of_state or self.differs_between_sites(average.symbol):
            return False
        if not is_smooth(observable):
            return False
        _, varying = observable.as_independent(average.symbol, as_Add=True)
        return average.since > 0 or bool((varying / average.symbol).is_number)

    def _start_effect(self, whole: Functional) -> Expr:
        """Return half the difference between the averages over the first and the second half."""
        length = self._sde.duration - whole.since
        middle = whole.since + length / 2
        second_half = self._along(Along.INTEGRAL, whole.operand, middle, is_held=whole.is_held)
        return (whole.symbol - 2 * second_half.symbol) / Rational(length)

    def _needed_by(self, expressions: list[Expr]) -> tuple[Functional, ...]:
        needed = []
        for functional in reversed(self._made.values()):
            if any(expression.has(functional.symbol) for expression in expressions):
                needed.append(functional)
                expressions = [*expressions, functional.operand]
        return tuple(reversed(needed))
