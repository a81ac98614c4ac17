"""Which random increments a set of steps needs. Nothing else is drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from sympy import Symbol

from weaksde.model.step import OneStep
from weaksde.model.symbols import area, bridge, brownian


@dataclass(frozen=True)
class Noise:
    brownians: tuple[int, ...]  # the r of each ΔW_r
    bridges: tuple[int, ...]  # the r of each B_r
    areas: tuple[tuple[int, int], ...]  # the (s, r) of each A_{s,r}

    @classmethod
    def of(cls, steps: Iterable[OneStep], noises: int) -> "Noise":
        used = frozenset().union(*(step.free_symbols for step in steps))
        bridges = tuple(r for r in range(noises) if bridge(r) in used)
        areas = tuple(pair for pair in combinations(range(noises), 2) if area(*pair) in used)
        implied = {*bridges, *(r for pair in areas for r in pair)}
        brownians = tuple(r for r in range(noises) if brownian(r) in used or r in implied)
        return cls(brownians, bridges, areas)

    @cached_property
    def channels(self) -> tuple[Symbol, ...]:
        """The increments of one step, in the order in which they are drawn."""
        return (
            *map(brownian, self.brownians),
            *map(bridge, self.bridges),
            *(area(*pair) for pair in self.areas),
        )

    def used_by(self, step: OneStep) -> tuple[Symbol, ...]:
        return tuple(channel for channel in self.channels if channel in step.free_symbols)
