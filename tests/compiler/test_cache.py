import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cli import copy_of_package
from weaksde.compiler import cache_files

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


@pytest.mark.long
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


# A module for a copy of the package. It imports another only while it is being compiled.
PROBE = """
from weaksde.compiler.functions import array, entry
def factor():
    from weaksde.late import FACTOR
    return FACTOR
@entry(array("f8"))
def probe(out):
    out[0] = 10 * factor()
"""
UPDATED = """
import pathlib, sys, numpy, weaksde
exec(sys.argv[1])
for name, text in zip(sys.argv[2::2], sys.argv[3::2]):
    pathlib.Path(weaksde.__path__[0], name).write_text(text)
from weaksde.compiler.cache import native
from weaksde.probe import probe
native(probe)(out := numpy.zeros(1))
print(out[0])
"""
NEW_PROBE = ("probe.py", "\n\n" + PROBE.replace("10", "100"))
NEW_FACTOR = ("late.py", "FACTOR = 3.0")
WARM = "from weaksde.compiler import cache; cache._folder()"


@pytest.mark.parametrize(
    ("before", "edit", "meanwhile", "afterwards"),
    [
        ("import weaksde.probe", NEW_PROBE, 20, 200),
        ("import weaksde.late", NEW_FACTOR, 20, 30),
        (WARM, NEW_FACTOR, 30, 30),
    ],
    ids=["a compiled function", "a constant before the compiler", "a module imported later"],
)
@pytest.mark.long
def test_an_update_under_a_running_process(before, edit, meanwhile, afterwards, tmp_path):
    package = copy_of_package(tmp_path)
    old = ("probe.py", PROBE, "late.py", "FACTOR = 2")
    for name, text in zip(old[::2], old[1::2], strict=True):
        (package / name).write_text(text)

    def python(*arguments):
        environment = os.environ | {"WEAKSDE_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-c", UPDATED, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return float(done.stdout), b"Start Python again" in done.stderr

    assert python(before, *edit) == (meanwhile, True)
    assert not list(tmp_path.rglob("*.code"))
    assert python("") == (afterwards, False)
    python("", *old)
    assert python("") == (20, False)


def fill(folder, count, since):
    """Modules and their code, each used a second after the one before."""
    names = [cache_files.module_name("EM", b"%d" % k) for k in range(count)]
    for k, name in enumerate(names):
        cache_files.write(folder / f"{name}.py", b"%d" % k)
        cache_files.write_code(folder / f"{name}.code", bytes(1000))
        os.utime(folder / f"{name}.code", (since + k, since + k))
    os.utime(folder / ".pruned", (since, since))
    return names


@pytest.mark.parametrize(("limit", "value"), [("MOST_FILES", 6), ("MOST_BYTES", 3100)])
def test_what_was_used_last_is_kept(limit, value, tmp_path, monkeypatch):
    old, new = (tmp_path / cache_files.folder_name("cpu", key) for key in (b"old", b"new"))
    fill(old, 3, since=100)
    (old / f".{'0' * 32}.partial").touch()
    os.utime(old / f".{'0' * 32}.partial", (0, 0))
    names = fill(new, 5, since=200)
    assert cache_files.read_code(new / f"{names[0]}.code") == bytes(1000)
    monkeypatch.setattr(cache_files, limit, value)
    cache_files.prune(tmp_path)
    assert list(tmp_path.iterdir()) == [new]
    kept = {f"{names[k]}.{suffix}" for k in (0, 3, 4) for suffix in ("py", "code")}
    assert {path.name for path in new.iterdir()} == kept


def test_writing_prunes_at_most_once_an_hour(tmp_path, monkeypatch):
    folder = tmp_path / cache_files.folder_name("cpu", b"")
    monkeypatch.setattr(cache_files, "MOST_FILES", 4)
    fill(folder, 5, since=100)
    assert len(list(folder.glob("*.code"))) == 5
    cache_files.write_code(folder / "simulate.code", b"code")
    assert len(list(folder.iterdir())) == 4
    assert cache_files.read_code(folder / "simulate.code") == b"code"


def test_pruning_leaves_all_that_weaksde_did_not_write(tmp_path, monkeypatch):
    root, elsewhere = tmp_path / "root", tmp_path / "elsewhere"
    ours = root / cache_files.folder_name("cpu", b"")
    names = fill(ours, 2, since=100)
    for folder in (root, root / "backup", ours / "backup", elsewhere):
        folder.mkdir(exist_ok=True)
        shutil.copy(ours / f"{names[0]}.code", folder)
    (root / cache_files.folder_name("link", b"")).symlink_to(elsewhere)
    (root / cache_files.folder_name("empty", b"")).mkdir()
    (root / cache_files.folder_name("file", b"")).touch()
    (ours / "link.code").symlink_to(elsewhere / f"{names[0]}.code")
    for name in ("notes.py", "secret.code", "thesis.partial", f"{names[1]}.py"):
        (ours / name).write_text("written by the user")
    before = set(tmp_path.rglob("*"))
    monkeypatch.setattr(cache_files, "MOST_FILES", 0)
    cache_files.prune(root)
    gone = [f"{names[0]}.py", f"{names[0]}.code", f"{names[1]}.code", ".pruned"]
    assert before - set(tmp_path.rglob("*")) == {ours / name for name in gone}


def test_readers_and_writers_bear_pruning(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "MOST_FILES", 0)
    monkeypatch.setattr(cache_files, "_PRUNING_SECONDS", -1)
    path = tmp_path / cache_files.folder_name("cpu", b"") / "simulate.code"

    def use(_):
        cache_files.write_code(path, b"code")
        return cache_files.read_code(path)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(use, range(300))) <= {b"", b"code"}


@pytest.mark.long
def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file")[0] == ALL


@pytest.mark.parametrize(("umask", "mode"), [(0o027, 0o640), (0o002, 0o664)])
def test_its_files_follow_the_umask(umask, mode, tmp_path):
    before = os.umask(umask)
    try:
        cache_files.write(tmp_path / "module.py", b"")
    finally:
        os.umask(before)
    assert (tmp_path / "module.py").stat().st_mode & 0o777 == mode
