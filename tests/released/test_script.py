import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.long
@pytest.mark.parametrize("release", ["0_1_0", "0_2_0"])
def test_a_program_for_a_release_still_works(release, tmp_path):
    script = Path(__file__).with_name(f"script_{release}.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "all of it works\n"), done.stderr
