"""The lint step refuses an import that runs the wrong way, and a worker imports little."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support.cli import ROOT, copy_of_package


@pytest.mark.parametrize(
    ("file", "line", "broken"),
    [
        ("model/grid.py", "import weaksde.errors", 0),
        ("model/grid.py", "def later():\n    import weaksde.report.formats", 2),
        ("store/layout.py", "import weaksde.kernel.lanes", 1),
        ("store/locks.py", "import weaksde.store.store", 1),
        ("new_module.py", "", 1),
    ],
)
def test_a_wrong_import_fails(file, line, broken, tmp_path):
    with (copy_of_package(tmp_path) / file).open("a") as source:
        source.write(f"{line}\n")
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(
        [*command, "--config", ROOT / "pyproject.toml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert f"{broken} broken" in done.stdout
    assert done.returncode == bool(broken)


def test_a_worker_starts_without_the_compiler():
    code = "import sys, weaksde.execution.slurm.worker; sys.exit('llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
