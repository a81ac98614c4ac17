"""With bounds checks, an access outside an array raises an error, and touches nothing."""

import os
import subprocess
import sys

import numpy as np
import pytest

from weaksde.compiler import bounds
from weaksde.compiler.functions import array, compiled, entry, inlined
from weaksde.compiler.lanes import broadcast, gather, load, store, to_bits
from weaksde.compiler.machine import Native
from weaksde.compiler.memory import call, constant, on_stack, pointer_to


@compiled
def element(pointer, i) -> float:
    return pointer[i]


@entry(array("f8", 0), int)
def clear(pointer, i):
    pointer[i] = 0.0


def by_index(table, i, address):
    table[i, 0] = 1.0


def within_a_row(table, i, address):
    table[1, i] = 1.0


def past_a_row(table, i, address):
    store(table[1], i, load(table[0], 0))


def vector_store(table, i, address):
    store(table, i, 1.0)


def in_a_callee(table, i, address):
    table[0, 0] = element(pointer_to(table, 8), i - 8)


def through_an_address(table, i, address):
    call(address, pointer_to(table, 8), i - 8)


def of_a_constant(table, i, address):
    table[0, 0] = pointer_to(constant([1, 2, 3]), 0, "i1")[i]


def of_the_stack(table, i, address):
    on_stack("f8", 5)[i] = 1.0


def gathered(table, i, address):
    store(table, 0, gather(pointer_to(table, 0), to_bits(broadcast(0.0)) + i))


LAST_INDICES = {
    by_index: 2,
    within_a_row: 9,
    past_a_row: 2,
    vector_store: 22,
    in_a_callee: 29,
    through_an_address: 29,
    of_a_constant: 23,
    of_the_stack: 4,
    gathered: 29,
}


@pytest.mark.parametrize(("access", "last"), LAST_INDICES.items())
def test_an_index_out_of_range_is_caught(access, last, monkeypatch):
    monkeypatch.setattr(bounds, "CHECKED", True)
    marked, callee = inlined(access), Native(clear)

    @entry(array("f8", 2), int, int)
    def run(table, i, address):
        marked(table, i, address)
        table[2, 9] = -1.0

    native, memory = Native(run), np.full((5, 10), 7.0)
    for wrong in (-1, last + 1, 2**40):
        with pytest.raises(IndexError, match=r"out of range in .*test_bounds.py, line \d+"):
            native(memory[1:4], wrong, callee._linked.address)
        assert (memory == 7).all()
    for right in (0, last):
        native(memory[1:4], right, callee._linked.address)
    assert memory[3, 9] == -1


SHORT_WORKSPACE = """
import weaksde
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
sde = {"state": "x", "drift": "-x", "diffusion": 1, "x0": 1, "T": 1}
keys = {"schemes": "EM", "steps": 0.5, "observables": "x", "samples": 64}
study = weaksde.make_study(**sde, **keys, reference={"exact": 0})
simulation = Simulation(lower(study))
simulation.values(0, 64)
simulation.layout.offsets[:] = simulation.layout.workspace_size
print("so far so good")
simulation.values(0, 64)
"""


@pytest.mark.long
def test_the_variable_checks_generated_code_too():
    environment = os.environ | {"WEAKSDE_CHECK_BOUNDS": "1"}
    command = [sys.executable, "-c", SHORT_WORKSPACE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "so far so good\n"
    assert "IndexError: An index is out of range" in done.stderr
    assert "EM_" in done.stderr.splitlines()[-1]
