"""A new function, stage, increment or field is refused by every engine that has not declared it."""

import math
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import scipy.special
import sympy

import weaksde
from support.problems import SIGMAS, sample, scalar, study
from weaksde.formula.arithmetic import smooth_function
from weaksde.formula.function_table import FUNCTIONS
from weaksde.formula.functions import Sign
from weaksde.formula.operations import OPERATIONS, TAYLOR, Operation
from weaksde.kernel.simulation import KERNEL
from weaksde.model import increments
from weaksde.model.families import families
from weaksde.model.family import Family, Preset
from weaksde.model.features import Unsupported
from weaksde.model.one_step import Stage
from weaksde.model.sde import SDE
from weaksde.model.symbols import STEP, bridge, brownian
from weaksde.program.evaluator import NumPy
from weaksde.solver.weak_errors import SOLVER
from weaksde.theorems.consistency import about_steps
from weaksde.theorems.local.comparison import THEORY
from weaksde.theorems.local.stages import StepSeries

BROWNIAN = scalar(0, 1, 0.5, 1)


@pytest.fixture
def refusals(tmp_path):
    """The commands that refuse a job, each of which must name itself and the feature."""

    def of(job, feature):
        commands = {
            "run": partial(weaksde.prepare, store=tmp_path / "store"),
            "solve": weaksde.solve,
            "theory": weaksde.theory,
        }
        found = []
        for name, command in commands.items():
            try:
                command(job)
            except weaksde.InputError as error:
                assert f"uses {feature}, which `weaksde {name}` does not support" in str(error)
                found.append(name)
        assert (tmp_path / "store").exists() == ("run" not in found)
        return found

    return of


def with_family(monkeypatch, name, build):
    monkeypatch.setitem(families(), name, Family(name, 1, (), build, (Preset(name.upper(), ""),)))
    return study(BROWNIAN, name.upper(), 0.25, "x^2", [0])


def test_a_function_works_only_where_its_row_has_a_value(monkeypatch, refusals):
    row = Operation(sympy.erfc, numpy=scipy.special.erfc, series=TAYLOR, is_typed=True)
    monkeypatch.setitem(OPERATIONS, "erfc", row)
    monkeypatch.setitem(FUNCTIONS, "erfc", (partial(smooth_function, "erfc"), 1, 1))
    job = study(BROWNIAN, "EM", 0.25, "erfc(x)", [0])
    assert refusals(job, "the function erfc") == ["run"]
    assert weaksde.solve(job).exact[0]["value"] == pytest.approx(math.erfc(0.5 / 3**0.5), abs=1e-8)
    for command in weaksde.plan, partial(weaksde.plot_paths, path="unused.png"):
        with pytest.raises(Unsupported, match="the function erfc"):
            command(job)


@dataclass(frozen=True)
class Doubling(Stage):
    name: sympy.Symbol
    operand: sympy.Expr

    feature, action, comment = "doubling stages", "double", ""

    @property
    def reads(self):
        return {self.name: frozenset(self.operand.free_symbols)}

    @property
    def formulas(self):
        return (self.operand,)

    def substituted(self, changes):
        return replace(self, operand=self.operand.xreplace(changes))


def test_a_kind_of_stage_needs_one_method_for_each_number_system(monkeypatch, refusals):
    def build(builder):
        builder.stages.append(Doubling(twice := builder.symbol("twice", real=True), brownian(0)))
        return builder.finish((builder.sde.state[0] + twice,))

    job = with_family(monkeypatch, "doubled", build)
    assert refusals(job, "doubling stages") == ["run", "solve", "theory"]
    with pytest.raises(Unsupported, match="doubling stages"):
        NumPy({}).walk(job.schemes[0].one_step(job.sde).stages)

    def double(system, stage):
        system.known[stage.name] = 2 * system.value(stage.operand)

    monkeypatch.setattr(NumPy, "double", double, raising=False)
    assert refusals(job, "doubling stages") == ["run", "theory"]
    assert weaksde.solve(job).errors[0].mean == pytest.approx(0.25 + 4)


class Moment(increments.Increment):
    prefix, law, feature, power = "M", "MOMENT", "moments of the noise", Fraction(5, 2)

    def variance(self, length):
        return length**5 / 720


def test_a_kind_of_increment_needs_one_entry_for_each_engine(monkeypatch, refusals):
    def build(builder):
        return builder.finish((builder.sde.state[0] + Moment((0,)).symbol / STEP**2,))

    monkeypatch.setattr(increments, "KINDS", [*increments.KINDS, Moment])
    job = with_family(monkeypatch, "moment", build)
    assert refusals(job, "moments of the noise") == ["run", "solve", "theory"]
    wider = replace(SOLVER, increments=[*SOLVER.increments, Moment])
    monkeypatch.setattr("weaksde.solver.weak_errors.SOLVER", wider)
    assert refusals(job, "moments of the noise") == ["run", "theory"]
    assert weaksde.solve(job).errors[0].mean == pytest.approx(0.25 + 1 / 720)


@dataclass(frozen=True)
class Delayed(SDE):
    delay: float = 0.0


@pytest.mark.parametrize("engine", [KERNEL, SOLVER, THEORY], ids=lambda engine: engine.command)
def test_a_new_field_of_the_sde_is_not_overlooked(engine):
    wrong = {"wrong": {"step": "Y = Y + 2*dW"}}
    job = study(BROWNIAN, "wrong", 0.25, "x", [0], own_schemes=wrong)
    unused = Delayed(**{field.name: getattr(job.sde, field.name) for field in fields(SDE)})
    engine.check(replace(job, sde=unused), job.schemes)
    delayed = replace(job, sde=replace(unused, delay=np.float64(1)))
    with pytest.raises(Unsupported, match=f"sde: this SDE uses `delay`.*{engine.command}"):
        engine.check(delayed, job.schemes)
    replace(engine, features={*engine.features, "`delay`"}).check(delayed, job.schemes)
    # The check of consistency would compare the step with another equation, so it stays silent.
    assert [len(list(about_steps(each))) for each in (job, delayed)] == [1, 0]


def test_an_engine_refuses_a_known_feature_that_it_does_not_declare():
    job = study(BROWNIAN | {"x0": ["normal(0, 1)"]}, "leimkuhler-matthews", 0.25, "x", [0])
    for feature in "a random start", "memory":
        narrower = replace(KERNEL, features=set(KERNEL.features) - {feature})
        with pytest.raises(Unsupported, match=feature):
            narrower.check(job, job.schemes)


def test_a_function_without_a_series_is_refused_only_by_theory_and_run(monkeypatch, refusals):
    monkeypatch.setitem(
        OPERATIONS, "erfc", Operation(sympy.erfc, numpy=scipy.special.erfc, is_typed=True)
    )
    monkeypatch.setitem(FUNCTIONS, "erfc", (sympy.erfc, 1, 1))
    job = study(BROWNIAN, "EM", 0.25, "erfc(x)", [0])
    assert refusals(job, "the function erfc") == ["run", "theory"]


def test_theory_sees_the_noise_in_a_new_kind_of_stage(monkeypatch):
    """0.6 ΔW + 0.8 √h sign ΔW has the variance (1 + 0.96 √(2/π)) h, so it has the order 0."""

    def build(builder):
        builder.stages.append(Doubling(twice := builder.symbol("twice", real=True), brownian(0)))
        noise = (3 * twice + 8 * sympy.sqrt(STEP) * Sign(brownian(0))) / 10
        return builder.finish((builder.sde.state[0] + noise,))

    def double(system, stage):
        system.known[stage.name] = system.series(2 * stage.operand)

    monkeypatch.setattr(StepSeries, "double", double, raising=False)
    monkeypatch.setattr(NumPy, "double", None, raising=False)
    assert weaksde.theory(with_family(monkeypatch, "mixed", build)).local_orders[0].order == 0


def test_the_prefix_of_an_increment_cannot_run_into_its_index():
    with pytest.raises(TypeError, match="only letters"):
        type("Second", (increments.Increment,), {"prefix": "dZ2"})


def test_an_added_family_is_checked_as_a_typed_step_is(monkeypatch):
    def build(builder):
        return builder.finish((builder.sde.state[0] + sympy.Abs(bridge(0)) / sympy.sqrt(STEP),))

    (found,) = about_steps(with_family(monkeypatch, "folded", build))
    assert found.kind == "inconsistent-step"
    # E |B| = h^(3/2)/√(6π), so the mean is the same for all steps, unless signs stand for B.
    (row,) = sample(BROWNIAN, "FOLDED", 0.5, "x", ("self", "1/32"), samples=4000).errors
    assert abs(row.error) < SIGMAS * row.stderr < 0.03


def test_a_family_may_use_the_maximum_of_sympy(monkeypatch):
    def build(builder):
        (y,) = builder.sde.state
        return builder.finish((sympy.Max(y - 1, y**2, -y),))

    with_family(monkeypatch, "largest", build)
    assert sample(BROWNIAN, "LARGEST", 0.5, "x", [0], samples=64).errors[0].mean == 0.5**4


def test_a_family_may_square_a_negative_number_with_a_float_exponent(monkeypatch):
    def build(builder):
        return builder.finish(((builder.sde.state[0] - 2) ** 2.0,))

    with_family(monkeypatch, "squared", build)
    (row,) = sample(BROWNIAN, "SQUARED", 1, "x", [0], samples=64).errors
    assert row.mean == pytest.approx(1.5**2, rel=1e-14)
