"""A site's network and shared file system, and the user's settings on its nodes."""

import re
from pathlib import Path

import pytest

from support.cli import wait_until
from support.settings import HOSTILE_SETTINGS

pytestmark = pytest.mark.slurm

SLURM_PORTS = "{ 6817, 6818 }"
ONLY_SLURM_GETS_IN = f'iif "eth0" tcp flags syn / syn,ack tcp dport != {SLURM_PORTS} drop'


@pytest.mark.parametrize("lock", ["None", "_no_locks()"], ids=["local", "absent"])
def test_a_second_driver_on_another_node_is_refused_and_harms_nothing(lock, site):
    site.inject(
        f"""
        import errno, fcntl
        def _no_locks():
            raise OSError(errno.ENOLCK, "No locks available")
        fcntl.flock = lambda *arguments: {lock}
        """
    )
    site.hold_blocks_from(2)
    first = site.run()
    wait_until(lambda: len(site.jobs_at_the_gate()) == 2)
    before = site.jobs(), list(site.logs.rglob("*.pem"))
    assert re.search(r"another weaksde.*process \d+ on login", site.run(host="n3").finish(1).stderr)
    assert (site.jobs(), list(site.logs.rglob("*.pem"))) == before
    site.release()
    first.finish()
    site.assert_ends_as_a_local_run()


def test_a_driver_that_was_wrongly_taken_for_dead_carries_on(site):
    """With local locks, a suspended driver cannot be told from a dead one."""
    site.inject("import fcntl; fcntl.flock = lambda *arguments: None\n")
    site.configure(max_jobs=1)
    site.hold_blocks_from(2)
    first = site.run()
    (old,) = wait_until(site.jobs_at_the_gate)
    process = first.process
    process.suspend()
    second = site.run(host="n3")
    second.wait_for("will assume that it has ended")
    wait_until(lambda: old not in site.jobs() and len(site.jobs_at_the_gate()) == 2, pause=0.5)
    for stopped in (process, process.parent()):  # nsenter stops when its command does
        stopped.resume()
    wait_until(lambda: len(site.jobs_at_the_gate()) == 3)
    site.release()
    assert first.finish().stdout == second.finish().stdout
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("route", [[], ["--array", 2]], ids=["driver", "array"])
def test_files_show_late_and_each_operation_fails_once(route, site):
    """Each process misses another's chunk for 5 s after it first asks, and meets EIO or ESTALE."""
    site.inject(
        """
        import errno
        _asked, _failed = {}, set()
        def _nfs(event, arguments):
            if event not in ("open", "os.rename", "os.listdir") or ".zarr" not in str(arguments[0]):
                return
            path = str(arguments[0])
            kind = event, re.sub(r"[0-9a-f]{12,}|\\d", "", path)
            if "SLURM_JOB_ID" in os.environ and kind not in _failed:
                _failed.add(kind)
                raise OSError((errno.EIO, errno.ESTALE)[len(_failed) % 2], "injected")
            if event == "open" and "sums/c." in path:
                if time.monotonic() < _asked.setdefault("first", time.monotonic()) + 5:
                    raise FileNotFoundError(errno.ENOENT, "remembered as missing")
        sys.addaudithook(_nfs)
        """
    )
    site.submit(*route).finish()
    site.assert_a_batch_ends_as_a_local_run()


def test_nobody_can_open_a_connection_to_a_worker(site):
    for node in ("n1", "n2", "n3"):
        site.firewall(node, ONLY_SLURM_GETS_IN)
    site.run("--rel-ci", 1e-6).finish()
    site.assert_ends_as_a_local_run(misses_its_precision=True)


def test_workers_that_fail_to_connect_one_after_the_other_are_not_replaced(site):
    site.firewall("login", ONLY_SLURM_GETS_IN)
    site.configure(setup='if ! mkdir "$SITE/first"; then sleep 10; fi')
    assert "cannot connect to the driver" in site.run().finish(1).stderr
    assert len(site.jobs(ended=True)) == 2


def test_a_driver_behind_a_firewall_needs_its_ports(site):
    site.firewall("login", ONLY_SLURM_GETS_IN.replace("6818", "50000-50009"))
    said = site.run().finish(1).stderr
    assert re.search("cannot connect to the driver.*`ports`.*--array", said)
    assert len(site.jobs(ended=True)) == 2
    site.configure(ports="50000-50009")
    site.run().finish()
    site.assert_ends_as_a_local_run()


def test_a_host_name_that_stands_for_loopback(site):
    hosts = site.folder / "hosts"
    hosts.write_text((site.state / "etc" / "hosts").read_text().replace("10.77.0.254", "127.0.1.1"))
    site.admin("mount", "--bind", hosts, "/etc/hosts")
    assert re.search("resolves to 127.0.1.1.*`interface`.*eth0", site.run().finish(1).stderr)
    assert site.jobs(ended=True) == []
    site.configure(driver={"interface": "eth0"})
    site.run().finish()
    site.assert_ends_as_a_local_run()


def test_the_login_node_has_another_interface(site):
    for change in (["down"], ["name", "ib0", "up"]):
        site.admin("ip", "link", "set", "eth0", *change)
    site.configure(interface="eth0")
    assert re.search("no network interface 'eth0'.*driver.*ib0", site.run().finish(2).stderr)
    site.configure(interface="eth0", driver={"interface": "ib0"})
    site.run().finish()
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("tls", [True, False])
def test_the_users_settings_do_not_reach_the_driver_or_the_workers(tls, site):
    site.configure(tls=tls)
    site.run(**HOSTILE_SETTINGS).finish()
    assert len(site.jobs(ended=True)) == 2
    site.assert_ends_as_a_local_run()


def test_a_library_cannot_start_on_the_nodes(site, tmp_path):
    (tmp_path / "llvmlite.py").write_text("raise OSError('GLIBC_2.28 not found')")
    site.configure(setup=f"export PYTHONPATH={tmp_path}:$PYTHONPATH")
    assert re.search(r"a worker on n\d reports: llvmlite cannot", site.run().finish(1).stderr)
    site.assert_nothing_is_left()


def test_the_driver_raises_its_limit_on_open_files(site):
    site.configure(max_jobs=900, sbatch_options="--hold")
    words = "weaksde", "run", *site.arguments, "--slurm", site.profile
    driver = site.shell("prlimit", "--nofile=1024:2000", *words)
    driver.wait_for("only 2,000 open files")
    assert re.search(r"open files +2000 ", Path(f"/proc/{driver.process.pid}/limits").read_text())
