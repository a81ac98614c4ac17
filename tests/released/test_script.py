import subprocess
import sys
from pathlib import Path


def test_a_program_for_the_first_release_still_works(tmp_path):
    script = Path(__file__).with_name("script_0_1_0.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "all of it works\n"), done.stderr
