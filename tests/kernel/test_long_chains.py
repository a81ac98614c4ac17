"""Generated code can be compiled however many operands a sum, a product or a condition has."""

import ast
import math
from functools import reduce
from operator import add

import numpy as np
import pytest

from support.problems import SIGMAS, sample_fault
from weaksde.kernel.printer import chained

NUMBERS = np.random.default_rng(1).uniform(0.5, 1.6, 20_000).tolist()


def depth(node):
    return 1 + max(map(depth, ast.iter_child_nodes(node)), default=0)


@pytest.mark.parametrize("operator", "+*&|")
@pytest.mark.parametrize("run", [8, 100])
def test_a_chain_is_shallow_and_has_every_operand(operator, run):
    tree = ast.parse(chained(operator, (f"x{k}" for k in range(20_000)), run))
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
    assert sorted(set(names) - {"prod"}) == sorted(f"x{k}" for k in range(20_000))
    assert depth(tree) < 220


def test_the_rounding_is_that_of_old_stores():
    """A sum is taken in hundreds, and a product from left to right."""
    terms = [-x if k % 3 == 1 else x for k, x in enumerate(NUMBERS[:450])]
    text = chained("+", (f"- {-x}" if x < 0 else str(x) for x in terms))
    assert eval(text) == reduce(add, (reduce(add, terms[k : k + 100]) for k in range(0, 450, 100)))
    assert eval(chained("*", map(str, terms)), {"prod": math.prod}) == math.prod(terms)


@pytest.mark.long
def test_the_most_rows_that_the_manual_allows():
    """The drift looks seven steps back, so the mean follows a recursion with that delay."""
    means = [1.0] * 8
    for _ in range(16):
        means.append(means[-1] - means[-8] / 16)
    (row,) = sample_fault("many-rows", samples=4096).errors
    assert abs(row.mean - means[-1]) < SIGMAS * 0.5 / math.sqrt(4096)  # the drift only damps
