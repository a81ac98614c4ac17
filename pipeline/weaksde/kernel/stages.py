"""The statements that take one step: as the scheme defines it, or as it usually runs."""

from collections import Counter
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from weaksde.formula.domains import outside_domain
from weaksde.formula.functions import Fallback
from weaksde.kernel.body import Body, indented
from weaksde.kernel.printer import chained
from weaksde.kernel.shortcuts import Shortcut, find_shortcut
from weaksde.model.implicit import ImplicitStage
from weaksde.model.safeguards import safeguarded
from weaksde.model.step import Assign, OneStep
from weaksde.model.symbols import SAME_FOR_ALL_PATHS
from weaksde.program.elimination import sparse_elimination

_SHORT_RUN = 8  # in the sum of a check, so that its additions do not all wait for one another


class FullStep(Body):
    """It is right for every path."""

    def __init__(self, rule: OneStep) -> None:
        super().__init__(rule.rows, rule.names)
        self._rule, self._inverses = rule, dict[Expr, Symbol]()
        self._divisor_uses = Counter(map(_divisor, _mapped_values(rule)))

    def lines(self) -> list[str]:
        lines = []
        for stage in self._rule.stages:
            lines += ["", f"# {stage.comment}"]
            lines += self._assign(stage) if isinstance(stage, Assign) else self._solve(stage)
        update = dict(zip(self.new_state, self._rule.update, strict=True))
        return [*lines, "", "# Y'", *self._assign(Assign("", update))]

    def _assign(self, stage: Assign) -> list[str]:
        values = stage.values
        lines = self._sharing_divisions(values) if stage.mapped else self.shared(values)
        survived = f"is_finite({chained('+', map(self.printer.value, values), _SHORT_RUN)})"
        return lines + self._domain_check(list(values.values()), survived)

    def _system(self, stage: ImplicitStage) -> tuple[list[str], list[dict[int, str]]]:
        """Statements, and then each row of the Jacobian and its residual, without the zeros."""
        values: dict[Symbol, Expr] = {}
        rows: list[dict[int, str]] = []
        for i, (slopes, residual) in enumerate(zip(stage.jacobian, stage.residual, strict=True)):
            rows.append({})
            for j, entry in enumerate((*slopes, residual)):
                if entry == 0 and j < len(slopes):
                    continue
                if entry.args:
                    values[name := Symbol(f"system{i}_{j}")] = entry
                text = name.name if entry.args else self.printer.lanes(entry)
                # Where the drift has no finite slope, as sqrt(x) at 0, it is taken as flat.
                if j < len(slopes) and entry.has(*stage.unknowns):
                    text = f"where(is_finite({text}), {text}, {float(i == j)})"
                rows[i][j] = text
        return self.shared(values), rows

    def _on_start_side(self, stage: ImplicitStage) -> list[str]:
        return [f"({self.printer.lanes(side)} > 0.0)" for side in stage.sides]

    def _solve(self, stage: ImplicitStage) -> list[str]:
        size, unknowns = len(stage.unknowns), list(map(self.printer.value, stage.unknowns))
        at_start = dict(zip(stage.unknowns, stage.start, strict=True))
        system, rows = self._system(stage)
        iteration = [
            *(f"{u} = load(trial, {k} * WIDTH)" for k, u in enumerate(unknowns)),
            *system,
            *([f"clear_system(scratch, {size})"] if any(len(row) <= size for row in rows) else []),
            *(
                f"store(scratch, {i * (size + 1) + j} * WIDTH, {text})"
                for i, row in enumerate(rows)
                for j, text in row.items()
            ),
            "if iteration == 0:  # paths that have already diverged are not failed solves",
            f"    posed = active = is_finite(residual_size(scratch, {size}))",
            "if iteration >= LATE_ITERATION:",
            *indented(self._stored(f"roundings_in(scratch, {size})", stage.roundings)),
            f"allowed = {chained('&', ['active', *self._on_start_side(stage)])}",
            "active, least, radius = iterate(",
            f"    scratch, {size}, iteration, allowed, (active, least, radius)",
            ")",
            "if not any_lane(active):",
            "    break",
        ]
        return [
            f"trial = trial_point(scratch, {size})",
            *self._stored("trial", stage.start),
            *self._stored(f"scales_in(scratch, {size})", stage.scales),
            "posed = active = in_all_lanes(True)",
            "least = radius = broadcast(inf)",
            "for iteration in range(MOST_ITERATIONS):",
            *indented(iteration),
            *self._domain_check([row.xreplace(at_start) for row in stage.residual], "posed"),
            *self._record_fault("UNSOLVED", "active", "active & alive"),
            *(
                f"{u} = where(posed & ~active, load(trial, {k} * WIDTH), nan)"
                for k, u in enumerate(unknowns)
            ),
        ]

    def _stored(self, pointer: str, vector: Sequence[Expr]) -> list[str]:
        values = {next(self.temporaries): value for value in vector}
        stores = [f"store({pointer}, {k} * WIDTH, {name})" for k, name in enumerate(values)]
        return self.shared(values) + stores

    def _sharing_divisions(self, values: Mapping[Symbol, Expr]) -> list[str]:
        """A division is slow, so a divisor that several components or maps use is inverted once."""
        if any(safeguarded(value).has(Fallback) for value in values.values()):
            return self.shared(values)
        lines = []
        for name, value in values.items():
            divisor = _divisor(value)
            if divisor != 1 and self._divisor_uses[divisor] > 1:
                if divisor not in self._inverses:
                    self._inverses[divisor] = next(self.temporaries)
                    lines.append(self.printer.assignment(self._inverses[divisor], divisor))
                value = value / divisor * self._inverses[divisor]
            lines.append(self.printer.assignment(name, value))
        return lines

    def _domain_check(self, formulas: Sequence[Expr], survived: str) -> list[str]:
        """Record why a path has no value, unless the formulas gave it one after all."""
        if (undefined := outside_domain(*formulas)) == 0:
            return []
        masks = ["undefined", f"~{survived}", "alive", *(f"({mask})" for mask in self.usual)]
        return [
            f"undefined = {self.printer.mask(undefined)}",
            *self._record_fault("DOMAIN", "undefined", chained("&", masks)),
        ]

    def _record_fault(self, fault: str, suspects: str, lanes: str) -> list[str]:
        return [
            f"if any_lane({suspects}):",
            f"    fault = where({lanes}, {fault}, load(state, {self.fault_row}))",
            f"    store(state, {self.fault_row}, fault)",
        ]


class UsualStep(FullStep):
    """It takes every shortcut, and is right only for the paths in `is_right`."""

    defers_fallbacks = True

    def __init__(self, rule: OneStep) -> None:
        super().__init__(rule)
        self._shortcuts: list[Shortcut] = []

    @staticmethod
    def exists_for(rule: OneStep) -> bool:
        if implicit := [stage for stage in rule.stages if isinstance(stage, ImplicitStage)]:
            return all(map(sparse_elimination, implicit))
        return any(map(_shortcut_of, _mapped_values(rule)))

    def is_right(self) -> str:
        squares: dict[Expr, dict[str, None]] = {}
        for shortcut in self._shortcuts:
            squares.setdefault(shortcut.limit, {})[self.printer.value(shortcut.size)] = None
        masks = [
            f"{chained('+', g, _SHORT_RUN)} < {self.printer.value(limit)}"
            for limit, g in squares.items()
        ]
        return chained("&", (f"({mask})" for mask in [*masks, *self.usual]))

    def _assign(self, stage: Assign) -> list[str]:
        values = dict(stage.values)
        for name, value in values.items():
            if stage.mapped and (shortcut := _shortcut_of(value)):
                self._shortcuts.append(shortcut)
                values[name] = shortcut.value
        return super()._assign(Assign(stage.comment, values, stage.mapped))

    def _solve(self, stage: ImplicitStage) -> list[str]:
        elimination, size = sparse_elimination(stage), len(stage.unknowns)
        assert elimination is not None
        sizes = {next(self.temporaries): scale for scale in stage.scales}
        start = self.shared(dict(zip(stage.unknowns, stage.start, strict=True)) | sizes)
        unknowns = _listed([self.printer.value(u) for u in stage.unknowns])
        earlier = len(self.usual)
        system, rows = self._system(stage)
        allowed = ["active", *self._on_start_side(stage), *(f"({m})" for m in self.usual[earlier:])]
        residual = [row.pop(size) for row in rows]
        misfit = chained("+", (f"abs({text})" for text in residual))
        has_value = [f"is_finite({misfit})", *(f"~({mask})" for mask in self.usual[earlier:])]
        solved, posed = next(self.temporaries), next(self.temporaries)
        matrix = ["{" + ", ".join(f"{j}: {text}" for j, text in row.items()) + "}" for row in rows]
        # The masks of the system's fallbacks are now in `allowed`. A path that had diverged before
        # needs the full step only if its equation still has a value.
        self.usual[earlier:] = [f"{solved} | ~(alive | {posed})"]
        iteration = [
            *system,
            "if iteration == 0:",
            f"    {posed} = {chained('|', has_value)}",
            f"{unknowns}, active, found = plain_step(",
            f"    {unknowns},",
            f"    ({_listed(matrix)}, {_listed(residual)}),",
            f"    {list(elimination.pivots)},",
            f"    {_listed(list(map(str, sizes)))},",
            f"    {chained('&', allowed)},",
            ")",
            f"{solved} |= found",
            "if not set_lanes(active):",
            "    break",
        ]
        return [
            *start,
            f"active, {posed}, {solved} = map(in_all_lanes, (True, True, False))",
            "for iteration in range(PLAIN_ITERATIONS):",
            *indented(iteration),
            f"{unknowns} = [where({solved}, u, nan) for u in {unknowns}]",
        ]


def _listed(texts: Sequence[str]) -> str:
    return f"[{', '.join(texts)}]"


def _mapped_values(rule: OneStep) -> list[Expr]:
    maps = (stage for stage in rule.stages if isinstance(stage, Assign) and stage.mapped)
    return [value for stage in maps for value in stage.values.values()]


def _shortcut_of(value: Expr) -> Shortcut | None:
    return None if value.has(Fallback) else find_shortcut(value)


def _divisor(value: Expr) -> Expr:
    """The product of the value's factors that divide by something that differs between paths."""
    return sympy.Mul(
        *(
            factor
            for factor in sympy.Mul.make_args(value)
            if factor.is_Pow and factor.exp.is_negative and factor.free_symbols - SAME_FOR_ALL_PATHS
        )
    )
