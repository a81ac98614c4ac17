import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from weaksde.compiler import cache

# It prints how many things it compiled, and the bits of some sums.
SCRIPT = """
import hashlib, sys, weaksde
from weaksde.compiler import machine
from weaksde.kernel.simulation import Simulation
from weaksde.program.lowering import lower
compiled, real = [], machine.object_code
machine.object_code = lambda entry: compiled.append(entry) or real(entry)
if sys.argv[1:]:
    machine.host = lambda: (sys.argv[1], "")
table = Simulation(lower(weaksde.load_job("quickstart"))).sums(0, 500).table
print(len(compiled), hashlib.sha256(table.tobytes()).hexdigest())
"""
ALL = "6"  # the loop over paths, the sums, three schemes and the observable


def run(folder, *cpu):
    environment = os.environ | {"WEAKSDE_CACHE": str(folder)}
    command = [sys.executable, "-c", SCRIPT, *cpu]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_it_bears_races_damage_and_other_cpus_and_changes_no_bit(tmp_path):
    with ThreadPoolExecutor() as pool:
        racing = [pool.submit(run, tmp_path, *cpu) for cpu in ([], [], ["generic"])]
    bits = racing[0].result()[1]
    assert racing[1].result()[1] == bits
    assert racing[2].result()[0] == ALL
    assert len(list(tmp_path.iterdir())) == 2
    assert run(tmp_path) == ["0", bits]
    for number, file in enumerate(tmp_path.rglob("*.code")):
        content = file.read_bytes()
        file.write_bytes(content[:50] if number % 2 else content[:200] + b"?" * 8 + content[208:])
    assert run(tmp_path) == [ALL, bits]
    assert run(tmp_path) == ["0", bits]


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file")[0] == ALL


@pytest.mark.parametrize(("umask", "mode"), [(0o027, 0o640), (0o002, 0o664)])
def test_its_files_follow_the_umask(umask, mode, tmp_path):
    before = os.umask(umask)
    try:
        cache._write(tmp_path / "module.py", b"")
    finally:
        os.umask(before)
    assert (tmp_path / "module.py").stat().st_mode & 0o777 == mode
