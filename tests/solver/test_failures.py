"""A time step whose equations were not solved gives no number."""

import math

import pytest

from support.problems import scalar, solve, warned
from weaksde.solver import generator

FORCED = scalar("sin(t) - x", 1, 1, 1)


def assert_no_number(results):
    assert results.exact[0]["value"] is None
    assert results.errors[0].error is None
    assert warned(results, "the SDE", "could not be solved")


@pytest.mark.long
def test_gmres_that_stops_early(monkeypatch):
    monkeypatch.setattr(generator, "gmres", lambda system, first, **options: (first, 1))
    assert_no_number(solve(FORCED, "EM", 0.5, "x"))


def test_gmres_that_only_just_misses_its_tolerance(monkeypatch):
    gmres = generator.gmres
    monkeypatch.setattr(
        generator, "gmres", lambda *given, **options: (gmres(*given, **options)[0], 1)
    )
    (found,) = solve(FORCED, "EM", 0.5, "x").exact
    mean = (3 / math.e + math.sin(1) - math.cos(1)) / 2
    assert found["value"] == pytest.approx(mean, abs=found["uncertainty"])
    assert found["uncertainty"] < 1e-8


def test_a_singular_matrix(monkeypatch):
    lapack = generator.get_lapack_funcs

    def failing(names, arrays):
        factorise, solve_with = lapack(names, arrays)
        return lambda *given, **options: (*factorise(*given, **options)[:2], 1), solve_with

    monkeypatch.setattr(generator, "get_lapack_funcs", failing)
    assert_no_number(solve(scalar("-x", 1, 1, 1), "EM", 0.5, "x"))
