"""One side of a comparison: a version of the package, and the results that are kept for it."""

import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm

from benchmarks.timing import ROOT, unpack

_SCRIPT = Path(__file__).with_name("measure.py")
_LIBRARIES = ("llvmlite", "mpmath", "numpy", "scipy", "sympy")
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}


class Side:
    """A commit, or a copy of the working tree if `revision` is None, in the new folder `scratch`.

    A commit's results go to its own folder in `kept`, if that is given.
    """

    def __init__(self, revision, scratch, kept=None):
        self.name, self._scratch = revision or "the working tree", scratch
        self.package, self._results = scratch / "pipeline", scratch / "results"
        scratch.mkdir()
        if revision is None:
            for folder in ("pipeline", "jobs"):
                shutil.copytree(ROOT / folder, scratch / folder)
        else:
            commit = _commit(revision)
            unpack(commit, scratch)
            self._results = kept.absolute() / commit if kept else self._results
        self._results.mkdir(parents=True, exist_ok=True)

    def measure(self, cases, seconds):
        """The result of each case, by its name. A case may take that many `seconds` of CPU time."""
        files = {name: self._results / _file_name(name, case) for name, case in cases.items()}
        if missing := [(cases[n], str(f), seconds) for n, f in files.items() if not f.exists()]:
            requests = self._scratch / "requests.json"
            requests.write_text(json.dumps({"side": self.name, "requests": missing}))
            folders = {"PYTHONPATH": self.package, "WEAKSDE_CACHE": self._scratch / "kernels"}
            environment = os.environ | _SETTINGS | folders | {"TMPDIR": self._scratch}
            subprocess.run([sys.executable, "-P", _SCRIPT, requests], env=environment)
        died = {"crash": f"its process died, or took over {seconds} s", "seconds": 0}
        return {n: json.loads(f.read_text()) if f.exists() else died for n, f in files.items()}


def _commit(revision):
    command = ["git", "rev-parse", "--verify", "--quiet", f"{revision}^{{commit}}"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    if not found:
        raise LookupError(f"{revision} is not a commit of this repository.")
    return found


def _file_name(name, case):
    """It has a hash of all that decides a result, apart from the commit."""
    inputs = [case | {"archive": None}, _SCRIPT.read_text("utf-8")]
    inputs += [platform.python_version(), *map(version, _LIBRARIES)]
    inputs += [llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()]
    inputs += [os.environ.get(key) for key in ("WEAKSDE_LOADER", "WEAKSDE_CHECK_BOUNDS")]
    digest = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()
    return f"{name.replace('/', '-').replace(' ', '-')}-{digest[:16]}.json"
