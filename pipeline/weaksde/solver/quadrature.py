"""Nodes and weights for the random numbers of one step."""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtri, roots_hermitenorm, roots_legendre
from sympy import Float, Symbol

from weaksde.formula.smoothness import side_of
from weaksde.model.increments import FirstHalf, Increment, Uniform, draws_for
from weaksde.model.study import Problem
from weaksde.model.symbols import STEP
from weaksde.program.cuts import find_cuts
from weaksde.program.evaluator import NumPy, noise_from
from weaksde.program.linearity import is_linear
from weaksde.program.runs import Run
from weaksde.program.sums import Floats
from weaksde.solver.mesh import refinement
from weaksde.solver.step_switches import step_switches, varying_switches

_Nodes = tuple[Floats, Floats]  # nodes for a standard normal, and weights up to a common factor

# On the first level. Each level has more nodes, and keeps smaller weights.
_GAUSS_NODES, _GAUSS_NODES_OF_SEVERAL = 8, 5  # for one normal, and for each of several
_EVEN_NODES, _FEWEST_EVEN_NODES = 300, 24  # for a step of T, and for any
_NEGLIGIBLE = 1e-16
_DENSER = 8
_ONLY_STEP_POINTS = 1e5
# From this level on, the kinks of the taming functions count too. Most lie far in the tails.
_ALL_KINKS_LEVEL = 4
_WIDEST = 10.0  # standard deviations
_SAMPLES = np.linspace(-_WIDEST, _WIDEST, 2**12)  # between which cuts are looked for


def has_rough_observables(problem: Problem) -> bool:
    return bool(varying_switches(observable.expression for observable in problem.observables))


def has_one_origin(problem: Problem, run: Run) -> bool:
    return run.grid.count == 1 and problem.sde.random_start is None


def is_smooth_step(run: Run) -> bool:
    """Whether a step is smooth in the state, apart from switches that the quadrature follows."""
    return not step_switches(run.rule).others


class Quadrature:
    """Gauss's rules over the normals behind the increments, and over the uniform numbers.

    A rule is split where the step compares its variable with something known. Its few nodes cannot
    follow any other discontinuity or kink. Where there is one, and only a single normal needs many
    nodes, that takes evenly spaced nodes instead, about as dense as the mesh. Only the last step
    sees the discontinuities and kinks of an observable, and it is taken once, so its nodes are much
    denser. If it is the only step, no earlier one fills the gaps between them, so all rules must be
    dense.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        level: int,
        is_last: bool = False,
        may_be_dense: bool = True,
    ) -> None:
        self._run, self._length = run, float(run.grid.last_step if is_last else run.grid.step)
        self._switches = switches = step_switches(run.rule)
        self._finer = refinement(len(run.rule.rows)) ** level
        self._uniforms = {
            u: 1 if u in switches.discrete else round(4 * self._finer)
            for u in sorted(switches.thresholds, key=str)
        }
        uniforms = run.rule.increments(Uniform)
        self._behind = {u: uniforms[u].given[0].symbol for u in self._uniforms}
        draws = draws_for(run.rule.free_symbols)
        normals = [i for i in draws if i.symbol not in self._behind.values()]
        # A bridge or an area needs ΔW itself, and few nodes of its own in a step that is linear.
        # A half is computed from all the normals of its noise, so none of them can do with few.
        small = [i for i in normals if i.is_minor]
        halves = [i for i in normals if isinstance(i, FirstHalf)]
        discrete = switches.discrete - {w.symbol for i in small + halves for w in i.composed_with}
        light = small if is_linear(run.rule) and not halves else []
        self.demanding = [i for i in normals if i not in light and i.symbol not in discrete]

        self.is_exact = {*self._uniforms, *(i.symbol for i in normals)} <= discrete

        # The spacing of Gauss's nodes falls like the root of their number. A product rule can
        # afford to grow only as fast in all.
        many = max(1, len(self.demanding))
        first = _GAUSS_NODES if many == 1 else _GAUSS_NODES_OF_SEVERAL
        count = round(first * self._finer ** (2 / many))
        few = roots_hermitenorm(2 + (level + 1) // (many * len(run.rule.rows)))
        is_own = level >= _ALL_KINKS_LEVEL or bool(switches.discontinuous_in)
        smooth = is_smooth_step(run) if is_own else not varying_switches(problem.sde.coefficients)
        denser, most = 1, math.inf
        if is_dense := is_last and may_be_dense and has_rough_observables(problem):
            smooth, denser, count = False, _DENSER, round(count * 4 ** (1 / many))
        if is_alone := is_dense and has_one_origin(problem, run):
            continuous = self._uniforms.keys() - discrete
            most = (_ONLY_STEP_POINTS * self._finer) ** (1 / (many + len(continuous)))
            self._uniforms |= dict.fromkeys(continuous, round(most))
        self._rules: dict[Increment, _Nodes] = {}
        for increment in normals:
            if increment in light:
                self._rules[increment] = few
            elif increment.symbol in discrete:
                self._rules[increment] = self._in_pieces(increment.symbol, 1)
            elif increment.symbol in switches.cuts:
                each = count if many > 1 else round((8 if smooth else 32) * self._finer)
                self._rules[increment] = self._in_pieces(increment.symbol, each)
            elif smooth or (many > 1 and not is_alone):
                self._rules[increment] = roots_hermitenorm(count)
            else:
                self._rules[increment] = self._evenly_spaced(denser, most)

    @property
    def size(self) -> int:
        """The number of points. For a huge rule, it includes those of negligible weight."""
        thresholds = self._switches.thresholds
        of_uniforms = (count * (len(thresholds[u]) + 1) for u, count in self._uniforms.items())
        of_normals = math.prod(len(nodes) for nodes, _ in self._rules.values())
        kept = len(self._of_normals[1]) if of_normals < 10**5 else of_normals
        return kept * math.prod(of_uniforms)

    def nodes(self, known: Mapping[Symbol, Any]) -> tuple[dict[Symbol, Any], Floats]:
        """Return `known` with the increments added along a last axis, and the weights along it."""
        drawn, weights = self._of_normals
        for u, count in self._uniforms.items():
            middles = dict.fromkeys(self._behind.values(), 0.0)
            value = NumPy({**known, **middles, **drawn}).walk(self._run.rule.stages).value
            cuts = (np.nan_to_num(value(t)) for t in self._switches.thresholds[u])
            *ends, weights = np.broadcast_arrays(
                0.0, 1.0, *(np.clip(c, 0, 1) for c in cuts), weights
            )
            ordered = np.sort(np.stack(ends, axis=-1))
            lengths, (points, shares) = np.diff(ordered)[..., None], roots_legendre(count)
            uniform = ordered[..., :-1, None] + lengths * (points + 1) / 2
            shape, each = (*weights.shape[:-1], -1), uniform.shape[-2] * count
            drawn = {name: np.repeat(value, each, axis=-1) for name, value in drawn.items()}
            drawn[self._behind[u]] = math.sqrt(self._length) * ndtri(uniform).reshape(shape)
            weights = (weights[..., None, None] * lengths * shares / 2).reshape(shape)
        return {**known, **drawn}, weights

    @cached_property
    def _of_normals(self) -> tuple[dict[Symbol, Floats], Floats]:
        shares = (weights / weights.sum() for _, weights in self._rules.values())
        weights = reduce(np.multiply.outer, shares, np.ones(1)).ravel()
        kept = weights > _NEGLIGIBLE / self._finer**9
        points = np.meshgrid(*(nodes for nodes, _ in self._rules.values()), indexing="ij")
        found = noise_from(self._rules, (grid.ravel()[kept] for grid in points), self._length)
        return found, weights[kept] / weights[kept].sum()

    def _evenly_spaced(self, denser: int, most: float) -> _Nodes:
        share = self._run.grid.step / self._run.grid.end_time
        count = max(_FEWEST_EVEN_NODES, _EVEN_NODES * math.sqrt(share))
        nodes = np.linspace(-_WIDEST, _WIDEST, round(min(denser * count * self._finer, most)))
        return nodes, np.exp(-(nodes**2) / 2)

    def _in_pieces(self, increment: Symbol, count: int) -> _Nodes:
        step, root = {STEP: Float(self._length, 17)}, math.sqrt(self._length)
        switches = (switch.xreplace(step) for switch in self._switches.cuts[increment])
        cuts = find_cuts(map(side_of, switches), increment, _SAMPLES, lambda normal: root * normal)
        pieces = [_gauss(a, b, count) for a, b in pairwise([-_WIDEST, *cuts, _WIDEST]) if a < b]
        nodes, weights = map(np.concatenate, zip(*pieces, strict=True))
        return nodes, weights


def _gauss(low: float, high: float, count: int) -> _Nodes:
    """Make Gauss's rule for the normal density on an interval, from its orthogonal polynomials."""
    x, shares = roots_legendre(200 + 2 * count)
    mass = shares * (high - low) * np.exp(-(((low + high + (high - low) * x) / 2) ** 2) / 2)
    basis, diagonal, beside = [np.sqrt(mass / mass.sum())], [], []
    for _ in range(count):
        following, known = x * basis[-1], np.array(basis)
        diagonal.append(following @ basis[-1])
        for _ in range(2):  # once leaves rounding errors that grow
            following -= known @ following @ known
        beside.append(np.linalg.norm(following))
        basis.append(following / beside[-1])
    nodes, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return (low + high + (high - low) * nodes) / 2, mass.sum() * vectors[0] ** 2
