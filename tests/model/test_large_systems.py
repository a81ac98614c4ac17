"""Setting up a sparse system takes work in proportion to its terms."""

from collections import Counter

import pytest
from sympy import Basic, Expr

import weaksde
from weaksde.model.implicit import ImplicitStage
from weaksde.theorems.guarantees import guarantees


def ring(size, scheme):
    """Its formulas differ with the size, so that no cache hides the work."""
    x = [f"x{i}" for i in range(size)]
    return weaksde.make_study(
        state=x,
        drift=[f"{x[i - 1]} - {size}*{x[i]}^3 + {x[(i + 1) % size]}" for i in range(size)],
        diffusion=[[f"{y}/{size}" if y == other else 0 for other in x] for y in x],
        x0=[0.5] * size,
        T=1,
        schemes=scheme,
        steps=["1/64"],
        observables="x0^2",
    )


def calls_to_set_up(size, scheme, monkeypatch):
    calls = Counter()

    def counting(name, method):
        def counted(*given, **options):
            calls[name] += 1
            return method(*given, **options)

        return counted

    with monkeypatch.context() as patch:
        patch.setattr(Basic, "atoms", counting("atoms", Basic.atoms))
        patch.setattr(Expr, "diff", counting("diff", Expr.diff))
        problem = ring(size, scheme)
        guarantees(problem)
        for stage in problem.schemes[0].one_step(problem.sde).stages:
            if isinstance(stage, ImplicitStage):
                assert sum(entry != 0 for row in stage.jacobian for entry in row) == 3 * size
    return calls


@pytest.mark.parametrize("scheme", ["TS2", "BE", "PL2"])
def test_zero_entries_are_not_searched_or_differentiated(scheme, monkeypatch):
    small, large = (calls_to_set_up(size, scheme, monkeypatch) for size in (10, 30))
    for name in ("atoms", "diff"):
        assert 0 < large[name] < 3.3 * small[name]
