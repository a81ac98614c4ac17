"""A Slurm of four hosts for one test, and an ordinary user who runs weaksde on it."""

import json
import os
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import psutil
import tomli_w
import xarray

import weaksde
from support.cli import ROOT, bits, chunks, wait_until, write_job

TOOL = ROOT / "slurm" / "test-cluster"
USER_ID = 64123
BLOCK_SIZE, BLOCKS = 250, 21

# Every Python of the site runs this first. With it a test decides when blocks are finished.
_GATE = """
import os, re, sys, time

def _wait_at_the_gate(event, arguments):
    chunk = event == "os.rename" and re.search(r"sums/c\\.(\\d+)\\.", str(arguments[1]))
    while chunk and int(chunk[1]) >= int(os.readlink(os.environ["SITE"] + "/gate")):
        open(f"{os.environ['SITE']}/waiting-{os.environ.get('SLURM_JOB_ID')}", "w").close()
        time.sleep(0.1)

sys.addaudithook(_wait_at_the_gate)
"""


class Command:
    """A command on one host, with its output in files."""

    def __init__(self, words, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self._outer = psutil.Popen(words, stdout=out, stderr=err, **options)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def process(self):
        """The tool starts nsenter, which starts the command."""
        return self._outer.children()[0].children()[0]

    def wait_for(self, phrase):
        wait_until(lambda: phrase in self.stderr or self._outer.poll() is not None)
        assert phrase in self.stderr

    def finish(self, status=0):
        assert self._outer.wait(400) == status, self.stdout + self.stderr
        assert "Traceback" not in self.stderr
        return self


class Site:
    def __init__(self, folder, state, kernels, expected):
        self.folder, self.state, self._expected = folder, state, expected
        self.job, self.profile = write_job(folder), folder / "my profile.toml"
        self.store = folder / """it's a "store" $HOME 5%j|.zarr"""
        self.logs = Path(f"{self.store}.slurm")
        self.arguments = [self.job, "--store", self.store, "--block-size", BLOCK_SIZE]
        self.environment = {
            "PATH": f"{folder}/bin:{Path(sys.executable).parent}:/usr/bin:/bin",
            "PYTHONPATH": f"{folder}/python:{ROOT}/pipeline",  # not some installed weaksde
            "HOME": str(folder),
            "SITE": str(folder),
            "WEAKSDE_CACHE": str(kernels),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._shared = [folder, kernels, sys.prefix, sys.base_prefix]
        self._shared += [ROOT / name for name in ("pipeline", "jobs", "slurm")]
        self._commands = 0
        for name in ("bin", "python"):
            (folder / name).mkdir()
        os.chown(folder, USER_ID, USER_ID)
        self.inject(_GATE)
        self.release()
        self.configure()

    def tool(self, verb, *words):
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
        environment["TEST_CLUSTER_SHARE"] = ":".join(map(str, self._shared))
        command = [TOOL, verb, self.state, *map(str, words)]
        return subprocess.check_output(command, text=True, cwd="/", env=environment)

    def admin(self, *words, host="login"):
        return self.tool("admin", host, *words)

    def configure(self, **settings):
        profile = tomllib.loads((ROOT / "slurm" / "test-cluster.toml").read_text()) | settings
        self.profile.write_text(tomli_w.dumps(profile))

    def wrap(self, command, body):
        """Put a script in front of a command, which it can call as `real`."""
        file = self.folder / "bin" / command
        start = f'#!/bin/bash\ncd "$SITE"\nreal() {{ /usr/bin/{command} "$@"; }}\n'
        file.write_text(start + textwrap.dedent(body))
        file.chmod(0o755)

    def inject(self, code):
        with (self.folder / "python" / "sitecustomize.py").open("a") as file:
            file.write(textwrap.dedent(code))

    def firewall(self, host, rule):
        chain = f"chain input {{ type filter hook input priority 0; {rule}; }}"
        self.admin("nft", f"table inet site {{ {chain}; }}", host=host)

    def hold_blocks_from(self, index):
        (self.folder / "new-gate").symlink_to(str(index))
        (self.folder / "new-gate").replace(self.folder / "gate")

    def release(self):
        self.hold_blocks_from(10**9)

    def jobs_at_the_gate(self):
        return {path.name.removeprefix("waiting-") for path in self.folder.glob("waiting-*")}

    def shell(self, *words, host="login", **variables):
        self._commands += 1
        words = [TOOL, "on", self.state, host, *map(str, words)]
        options = {"cwd": self.folder, "env": self.environment | variables}
        return Command(words, self.folder / f"command-{self._commands}", **options)

    def weaksde(self, *words, **options):
        return self.shell("weaksde", *words, **options)

    def run(self, *words, **options):
        return self.weaksde("run", *self.arguments, "--slurm", self.profile, *words, **options)

    def submit(self, *words, **options):
        return self.weaksde("submit", *self.arguments, "--profile", self.profile, *words, **options)

    def jobs(self, role="", state="", field="%i", ended=False):
        """One field of each job of a role, in the order of submission."""
        listing = self.admin(
            "squeue", "-h", "--sort=i", f"--format=%j|%T|{field}", *(["-t", "all"] if ended else [])
        )
        rows = [line.split("|", 2) for line in listing.splitlines()]
        return [value for name, now, value in rows if f"weaksde-{role}" in name and state in now]

    def lines_of(self, name):
        file = self.folder / name
        return file.read_text().splitlines() if file.exists() else []

    def log(self, role):
        return "".join(path.read_text() for path in self.logs.glob(f"{role}-*.log"))

    def wait_for_blocks(self, count):
        wait_until(lambda: len(chunks(self.store)) >= count)

    def wait_for_the_queue(self):
        wait_until(lambda: not self.jobs(), pause=0.5)

    def assert_nothing_is_left(self):
        assert self.jobs(state="PENDING") == self.jobs(state="RUNNING") == []
        assert list(self.folder.rglob("*.pem")) == []

    def assert_ends_as_a_local_run(self, misses_its_precision=False):
        self.assert_nothing_is_left()
        assert bits(self.store) == bits(self._expected)
        saved, local = xarray.open_zarr(self.store, group="results"), weaksde.reduce(self._expected)
        assert saved.error.values.ravel().tolist() == [row.error for row in local.errors]
        for file in self.logs.glob("results.json"):
            document = json.loads(file.read_text())
            if misses_its_precision:
                assert "Raise --samples" in document["warnings"].pop()
                kept = [f for f in document["findings"] if f["kind"] != "precision-not-reached"]
                document |= {"findings": kept, "advice": local.to_dict()["advice"]}
            assert document == local.to_dict()

    def assert_a_batch_ends_as_a_local_run(self):
        self.wait_for_the_queue()
        self.assert_ends_as_a_local_run()
