"""Both routes on a real Slurm, while workers, links and nodes fail."""

import json
import re
import signal
import sys

import pytest
import xarray

import weaksde
from support import adaptive, laws
from support.cli import EVERY_KEY, ROOT, SYSTEM, bits, wait_until, write_job
from support.site import BLOCK_SIZE, BLOCKS

pytestmark = pytest.mark.slurm


def test_the_user_is_not_root_and_no_route_leaves_the_cluster(site):
    for host in ("login", "n1", "n2", "n3"):
        assert site.shell("id", "-un", host=host).finish().stdout == "tester\n"
        routes = json.loads(site.admin("ip", "--json", "route", host=host))
        assert [route["dst"] for route in routes] == ["10.77.0.0/24"]
    links = json.loads(site.admin("ip", "--json", "link", "show", "master", "switch"))
    assert {link["ifname"] for link in links} == {"to-login", "to-n1", "to-n2", "to-n3"}


def test_workers_that_are_cancelled_or_killed_are_replaced(site):
    site.configure(max_jobs=1)
    site.hold_blocks_from(2)
    driver = site.run()
    (first,) = wait_until(site.jobs_at_the_gate)
    site.admin("scancel", first)
    (second,) = wait_until(lambda: site.jobs_at_the_gate() - {first})
    site.admin("scancel", "--signal=KILL", "--batch", second)
    wait_until(lambda: second not in site.jobs())
    site.release()
    driver.finish()
    assert len(site.jobs(ended=True)) == 3
    site.assert_ends_as_a_local_run()


def test_workers_whose_lifetime_expires_are_replaced(site):
    site.configure(max_jobs=1, lifetime="20s")
    site.hold_blocks_from(5)
    driver = site.run()
    wait_until(lambda: len(site.jobs_at_the_gate()) == 2)
    site.release()
    driver.finish()
    assert "lifetime-reached" in site.log("worker")
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("route", ["run", "submit"])
def test_a_worker_whose_link_is_cut(route, site):
    """It stays at the gate and its link stays cut, so others must compute its blocks."""
    site.configure(max_jobs=1, sbatch_options="--exclusive")
    site.hold_blocks_from(3)
    command = getattr(site, route)()
    (victim,) = wait_until(site.jobs_at_the_gate)
    (node,) = site.jobs("worker", field="%N")
    site.tool("cut", node)
    wait_until(lambda: site.jobs_at_the_gate() - {victim})
    site.release()
    command.finish()
    wait_until(lambda: site.jobs() == [victim], pause=0.5)  # COMPLETING, until its node answers
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("mishap", ["cut", "crash"])
def test_an_array_task_whose_node_is_lost(mishap, site):
    site.hold_blocks_from(4)
    site.submit("--array", 2).finish()
    wait_until(lambda: len(site.jobs_at_the_gate()) == 2)
    node = site.jobs("array", field="%N")[0]
    site.tool(mishap, node)
    site.admin("scontrol", "update", f"nodename={node}", "state=down", "reason=failed")
    site.release()
    site.assert_a_batch_ends_as_a_local_run()


@pytest.mark.parametrize("mishap", ["crash", "cut"])
def test_a_driver_whose_node_fails_is_requeued_and_takes_over(mishap, site):
    """Behind a cut link the old driver lives on and holds its lock, as NFS would hold it."""
    site.configure(max_jobs=3, sbatch_options="--exclusive")
    site.hold_blocks_from(6)
    site.submit().finish()
    site.wait_for_blocks(4)
    (queued,) = wait_until(lambda: site.jobs("worker", "PENDING"))
    site.admin("scontrol", "hold", queued)  # so only the next driver can remove it
    (node,) = site.jobs("driver", field="%N")
    site.tool(mishap, node)
    site.admin("scontrol", "update", f"nodename={node}", "state=down", "reason=failed")
    wait_until(lambda: site.log("driver").count("scheduler at") == 2)
    wait_until(lambda: queued not in site.jobs(), pause=0.5)
    site.release()
    site.assert_a_batch_ends_as_a_local_run()
    assert "will assume that it has ended" not in site.log("driver")


@pytest.mark.parametrize(
    ("text", "size"),
    [(SYSTEM, 12), (laws.JOB, 500), (adaptive.JOB, 500)],
    ids=["system", "laws", "adaptive"],
)
def test_a_job_has_the_bits_of_a_local_run_on_every_route(text, size, site, tmp_path_factory):
    job, local = write_job(site.folder, text=text), tmp_path_factory.mktemp("job") / "store"
    expected = weaksde.run(job, local, block_size=size).to_xarray()
    routes = {
        "workers": ["run", "--slurm", site.profile],
        "driver": ["submit", "--profile", site.profile],
        "array": ["submit", "--profile", site.profile, "--array", 2],
    }
    for store, words in routes.items():
        site.weaksde(*words, job, "--store", store, "--block-size", size).finish()
        site.wait_for_the_queue()
        assert bits(site.folder / store) == bits(local)
        saved = xarray.open_zarr(site.folder / store, group="results")
        assert all(saved[name].equals(expected[name]) for name in saved if "seconds" not in name)


PRIVACY = """
import http.client, sys
from distributed import Client
try:
    Client(sys.argv[1], timeout=2)
except OSError:
    print("refused")
for route in ("/info/main/logs.html", "/json/identity.json", "/metrics", "/health"):
    connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]))
    connection.request("GET", route)
    print(connection.getresponse().status)
"""


def test_the_scheduler_is_private_and_an_interrupt_cancels_the_workers(site):
    site.hold_blocks_from(1)
    driver = site.run()
    wait_until(site.jobs_at_the_gate)
    address = re.search(r"tls://(10\.77\.0\.254:\d+)", driver.stderr)[1]
    (key,) = site.logs.rglob("tls.pem")
    assert key.stat().st_mode & 0o077 == 0

    rows = site.admin("ss", "--no-header", "--listening", "--tcp", "--numeric", "--processes")
    (page,) = {row.split()[3] for row in rows.splitlines() if "slurm" not in row} - {address}
    assert page.startswith("127.0.0.1:")
    visit = site.shell(sys.executable, "-c", PRIVACY, f"tcp://{address}", page.split(":")[1])
    assert visit.finish().stdout.split() == ["refused", *["404"] * 4]

    driver.process.send_signal(signal.SIGINT)
    assert "run the same command again" in driver.finish(130).stderr
    site.assert_nothing_is_left()


def test_stopping_at_a_precision_is_as_on_one_machine(site, tmp_path):
    driver = site.run("--samples", 25_500, "--rel-ci", 0.005, "--format", "json").finish()
    options = {"samples": 25_500, "rel_ci": 0.005, "block_size": BLOCK_SIZE}
    local = weaksde.run(site.job, tmp_path / "local", **options)
    assert json.loads(driver.stdout) == local.to_dict()
    assert 1000 < local.samples < 25_500


def test_an_own_scheme_and_the_other_schemes_are_as_on_one_machine(site, tmp_path):
    own = '[schemes.mine]\nfamily = "euler"\nmap = "where(norm_z < 0.1, z, z / (1 + h))"\n'
    chosen = '"TS1", "TS2"', '"mine", "BE", "PL2"'
    write_job(tmp_path, *chosen, "[reference]", f"{own}[reference]")
    site.run().finish()
    weaksde.run(site.job, tmp_path / "local", block_size=BLOCK_SIZE)
    assert bits(site.store) == bits(tmp_path / "local")


@pytest.mark.parametrize("route", ["run", "driver", "array"])
def test_a_typed_scheme_and_every_key_are_as_on_one_machine(route, site, tmp_path):
    site.job.write_text(EVERY_KEY)
    if route == "run":
        site.run("--set", "rho=0.3").finish()
    else:
        site.submit("--set", "rho=0.3", *(["--array", 2] if route == "array" else [])).finish()
        site.wait_for_the_queue()
    study = weaksde.load_job(site.job, parameters={"rho": 0.3})
    weaksde.run(study, tmp_path / "local", block_size=BLOCK_SIZE)
    assert bits(site.store) == bits(tmp_path / "local")


def test_crashing_workers_are_explained(site):
    site.configure(max_jobs=1, setup="echo no such module >&2; exit 1")
    assert re.search(r"crashing.*no such module", site.run().finish(1).stderr, re.DOTALL)
    site.assert_nothing_is_left()


def test_blocks_longer_than_the_lifetime_are_explained(site):
    site.configure(lifetime="1s")
    site.hold_blocks_from(0)
    assert "longer than the worker lifetime" in site.run().finish(1).stderr
    site.assert_nothing_is_left()


def test_queued_workers_are_explained(site):
    site.configure(sbatch_options="--hold")
    site.run().wait_for("queued (JobHeld")


def test_a_profile_that_slurm_refuses(site):
    site.configure(partition="nowhere")
    for command in (site.submit(), site.run()):
        assert re.search("nvalid partition.*\nSet `partition`", command.finish(1).stderr)


def test_a_submitted_driver_carries_on_past_its_time_limit(site):
    """The signal comes by Slurm's own clock."""
    site.configure(driver_walltime=1)
    site.hold_blocks_from(3)
    site.submit().finish()
    wait_until(lambda: "this job is requeued" in site.log("driver"))
    site.release()
    site.assert_a_batch_ends_as_a_local_run()
    assert "5,003 paths, against TS2" in site.log("driver")


def test_a_driver_that_gets_nowhere_does_not_requeue_for_ever(site):
    site.configure(max_jobs=1, setup="sleep 600", driver={"setup": []})
    job = site.submit().finish().stdout.split()[-1]
    for life in (1, 2, 3):
        wait_until(lambda life=life: site.log("driver").count("scheduler at") == life)
        site.admin("scancel", "--signal=USR1", "--batch", job)
    site.wait_for_the_queue()
    assert "3 time limits in a row" in site.log("driver")


@pytest.mark.parametrize("task", [0, 1])
def test_a_job_array_with_a_task_that_meets_its_time_limit(task, site):
    """The last task has the id of the whole array, and must not requeue the others."""
    site.hold_blocks_from(4)
    site.submit("--array", 2).finish()
    wait_until(lambda: len(site.jobs_at_the_gate()) == 2)
    site.admin("scancel", "--signal=USR1", "--batch", site.jobs("array")[task])
    wait_until(lambda: "this job is requeued" in site.log("array"))
    site.release()
    site.assert_a_batch_ends_as_a_local_run()
    restarts = re.findall(r"Restarts=(\d+)", site.admin("scontrol", "show", "job"))
    assert sorted(restarts) == ["0", "0", "1"]  # the two tasks and the reducer
    assert (site.logs / "results.json").exists()


def test_a_failed_extension_leaves_no_results(site):
    site.submit("--array", 2, "--samples", 2 * BLOCK_SIZE).finish()
    site.wait_for_the_queue()
    assert (site.logs / "results.json").exists()
    site.configure(setup='[ "$SLURM_ARRAY_TASK_ID" != 1 ] || exit 1')
    site.submit("--array", 2).finish()
    site.wait_for_the_queue()
    assert "Error: the store is partial" in site.log("reduce")
    assert weaksde.status(site.store).missing == list(range(3, BLOCKS, 2))
    assert not (site.logs / "results.json").exists()
    assert not (site.store / "results").exists()


def test_the_array_scripts_by_hand(site):
    site.weaksde("prepare", *site.arguments).finish()
    sbatch = "sbatch", "--parsable"
    tasks = site.shell(*sbatch, "--array=1-3", ROOT / "slurm" / "array.sbatch", site.store).finish()
    after = f"--dependency=afterany:{tasks.stdout.strip()}"
    last = site.shell(*sbatch, after, ROOT / "slurm" / "reduce.sbatch", site.store).finish()
    site.assert_a_batch_ends_as_a_local_run()
    assert "5,003 paths" in (site.folder / f"weaksde-reduce-{last.stdout.strip()}.log").read_text()


def test_the_driver_script_by_hand(site):
    words = site.job, site.store, site.profile, "--block-size", BLOCK_SIZE
    site.shell("sbatch", ROOT / "slurm" / "driver.sbatch", *words).finish()
    site.assert_a_batch_ends_as_a_local_run()
