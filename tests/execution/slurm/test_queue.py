"""Sites whose queue hides jobs, adds lines, times out, limits or lags."""

import signal
import time
from itertools import pairwise

import pytest

from support.cli import wait_until
from support.site import BLOCKS

pytestmark = pytest.mark.slurm

ONLY_ONE_WORKER_STARTS = "mkdir first 2>/dev/null || sleep 600"
PASS_TESTS_ON = '[[ $1 != --test-only ]] || { real "$@"; exit; }\n'


def count_polls(site, body='real "$@"'):
    site.wrap("squeue", f"echo >>polls\n{body}")


def wait_for_polls(site, count):
    goal = len(site.lines_of("polls")) + count
    wait_until(lambda: len(site.lines_of("polls")) >= goal)


def run_through_some_polls(site, **variables):
    """The job that sleeps ends only if it is cancelled."""
    site.hold_blocks_from(2)
    driver = site.run(**variables)
    wait_until(site.jobs_at_the_gate)
    wait_for_polls(site, 3)
    site.release()
    driver.finish()
    assert len(site.jobs(ended=True)) == 2
    site.assert_ends_as_a_local_run()
    return driver


def test_a_hidden_partition(site):
    site.configure(partition="hidden", setup=ONLY_ONE_WORKER_STARTS)
    count_polls(site)
    run_through_some_polls(site)


def test_variables_that_filter_squeue_and_scancel(site):
    site.configure(setup=ONLY_ONE_WORKER_STARTS)
    count_polls(site)
    filters = {"SQUEUE_NAMES": "x", "SQUEUE_PARTITION": "hidden", "SQUEUE_FORMAT2": "jobid"}
    run_through_some_polls(site, **filters, SCANCEL_NAME="x")


@pytest.mark.parametrize(
    ("clusters", "chosen", "log"), [("far", "far", ""), ("far,test", "test", "-test")]
)
def test_another_cluster(clusters, chosen, log, site):
    """A real one needs slurmdbd. Here the jobs show only to commands that name it."""
    site.configure(sbatch_options=f"--clusters={clusters}", setup=ONLY_ONE_WORKER_STARTS)
    site.wrap(
        "sbatch",
        f"""
        [[ $1 != --test-only ]] || exit 0
        sed -i /--clusters=far/d "${{@: -1}}"
        echo "$(real "$@");{chosen}"
        """,
    )
    only_there = f"[[ $* == *--clusters=*{chosen}* ]] || exit 0\n"
    only_there += 'for word; do [[ $word == --clusters=* ]] || rest+=("$word"); done\n'
    heading = f'[[ $* == *--noheader* ]] || echo "CLUSTER: {chosen}"\n'
    count_polls(site, only_there + heading + 'real "${rest[@]}"')
    site.wrap("scancel", only_there + 'real "${rest[@]}"')
    run_through_some_polls(site)
    expected = {f"worker-{number}{log}.log" for number in site.jobs(ended=True)}
    assert {path.name for path in site.logs.glob("worker-*")} == expected


def test_a_controller_that_forgets_its_jobs_gives_their_ids_to_others(site):
    site.configure(max_jobs=1, sbatch_options="--hold")
    count_polls(site)
    driver = site.run()
    (old,) = wait_until(site.jobs, pause=0.5)
    wait_for_polls(site, 2)
    site.wrap("sbatch", 'until [ -e go ]; do sleep 0.1; done; real "$@"')
    site.admin("scontrol", "shutdown", "slurmctld")
    wait_until(lambda: "slurmctld" not in site.admin("sh", "-c", "cat /proc/[0-9]*/comm; true"))
    for saved in (site.state / "state").glob("job_state*"):  # it holds the next id
        saved.unlink()
    site.admin("sh", "-c", "slurmctld -c </dev/null >/dev/null 2>&1")
    submit = "/usr/bin/sbatch", "--parsable", "--hold", "--wrap", "true"
    assert old in [site.shell(*submit).finish().stdout.strip() for _ in range(int(old))]
    (site.folder / "go").touch()
    driver.process.send_signal(signal.SIGINT)
    driver.finish(130)
    assert site.admin("squeue", "-h", "-t", "all", "-j", old, "-o", "%j %T") == "wrap PENDING\n"
    site.assert_nothing_is_left()


def test_a_partition_that_never_gives_one_node(site):
    """The same reason can mean that nodes are down, so the command waits for a while."""
    site.admin("scontrol", "update", "partition=main", "minnodes=2")
    assert "may never start the driver job (PartitionNodeLimit)" in site.submit().finish().stderr
    site.admin("scancel", *site.jobs())
    site.inject("import weaksde.execution.slurm.obstacles as o; o._LONGEST_DOUBT = 6\n")
    for command in site.run, lambda: site.weaksde("doctor", site.profile):
        done = command().finish(1)
        assert "has not been able to start" in done.stdout + done.stderr
        site.assert_nothing_is_left()


def test_one_of_two_partitions_would_never_start_the_job(site):
    site.admin("scontrol", "update", "partition=hidden", "maxtime=20")
    site.shell("sbatch", "--nodes=3", "--exclusive", "--wrap", "sleep 600").finish()
    site.configure(partition="main,hidden", max_jobs=1)
    # Which partition gives the reason varies, so the test keeps the one that misleads.
    count_polls(site, 'real "$@" | sed -E "s/(PENDING.main,hidden.)[^|]*/\\1PartitionTimeLimit/"')
    driver = site.run()
    wait_for_polls(site, 3)
    site.admin("scancel", "--name=wrap")
    driver.finish()
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("banner", ["--> Checking allocation 4711; 12 left... OK", "2026"])
def test_lines_that_a_site_adds(banner, site):
    """A bare number cannot be told from the id, which must then be found in the queue."""
    site.configure(setup=ONLY_ONE_WORKER_STARTS)
    site.wrap("sbatch", f'echo "{banner}"; echo; real "$@"; echo "No reservation for this job"')
    count_polls(site, 'echo "Maintenance | 3 May | 08:00"; real "$@"; echo "1|2"')
    run_through_some_polls(site)
    site.configure()
    said = site.submit("--array", 2).finish().stdout.split()
    site.assert_a_batch_ends_as_a_local_run()
    assert said[-1:] == site.jobs("reduce", ended=True)


@pytest.mark.parametrize("route", [["run"], ["submit", "--array", 1]], ids=["run", "array"])
def test_a_controller_that_takes_a_job_after_sbatch_has_timed_out(route, site):
    site.configure(max_jobs=1)
    site.wrap(
        "sbatch", PASS_TESTS_ON + 'touch asked; until [ -e go ]; do sleep 0.1; done; real "$@"'
    )
    command = getattr(site, route[0])(*route[1:])
    wait_until((site.folder / "asked").exists)
    controller = (site.state / "run" / "slurmctld.pid").read_text().strip()
    site.admin("bash", "-c", f"kill -STOP {controller}")
    (site.folder / "go").touch()
    command.wait_for("Socket timed out on send/recv operation")
    site.admin("bash", "-c", f"kill -CONT {controller}")
    command.finish()
    site.assert_a_batch_ends_as_a_local_run()
    assert len(site.jobs("worker", ended=True) + site.jobs("array", ended=True)) == 1


def test_each_command_times_out_once_and_does_nothing(site):
    site.configure(setup=ONLY_ONE_WORKER_STARTS)
    once = """
        mkdir "failed-${0##*/}$1" 2>/dev/null || { real "$@"; exit; }
        echo "error: Socket timed out on send/recv operation" >&2; exit 1
    """
    site.wrap("sbatch", once)
    site.wrap("scancel", once)
    count_polls(site, once)
    run_through_some_polls(site)
    assert len(list(site.folder.glob("failed-*"))) == 4


def test_a_submit_limit(site):
    site.configure(max_jobs=8)
    site.wrap(
        "sbatch",
        PASS_TESTS_ON
        + """
        [[ $(/usr/bin/squeue -h) ]] || { real "$@"; exit; }
        date +%s.%N >>refusals
        echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
        echo "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy" >&2
        exit 1
        """,
    )
    site.hold_blocks_from(2)
    driver = site.run()
    wait_until(lambda: len(site.lines_of("refusals")) >= 3)
    site.release()
    assert driver.finish().stderr.count("QOSMaxSubmitJobPerUserLimit") == 1
    pauses = [b - a for a, b in pairwise(map(float, site.lines_of("refusals")))]
    assert pauses[0] >= 5 and pauses[1] >= 10
    site.assert_ends_as_a_local_run()


def test_a_run_does_not_wait_for_squeue(site):
    count_polls(site, "sleep 600")
    site.hold_blocks_from(1)
    driver = site.run()
    wait_for_polls(site, 1)
    site.release()
    driver.finish()
    assert len(site.lines_of("polls")) == 1
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize(
    ("route", "number"),
    [
        (["run"], signal.SIGTERM),
        (["run"], signal.SIGHUP),
        (["run"], signal.SIGKILL),
        (["submit", "--array", 2], signal.SIGINT),
    ],
    ids=lambda value: getattr(value, "name", None) or value[0],
)
def test_a_signal_during_a_slow_sbatch_leaves_nothing(route, number, site):
    """One job is queued when the signal comes, and a second is made after it."""
    site.configure(sbatch_options="--hold")
    slow = 'mkdir one 2>/dev/null || { touch two; sleep 2; }; real "$@"'
    site.wrap("sbatch", PASS_TESTS_ON + slow)
    command = getattr(site, route[0])(*route[1:])
    wait_until((site.folder / "two").exists)
    command.process.send_signal(number)
    command.finish(128 + number)
    if number == signal.SIGKILL:
        wait_until(lambda: len(site.jobs(state="CANCELLED", ended=True)) == 2, pause=0.5)
    assert len(site.jobs(state="CANCELLED", ended=True)) == 2
    site.assert_nothing_is_left()
    site.configure()
    site.run().finish()
    site.assert_ends_as_a_local_run()


@pytest.mark.parametrize("route", [["run"], ["submit", "--array", 2]], ids=["run", "array"])
def test_all_nodes_are_drained(route, site):
    site.admin("scontrol", "update", "nodename=n[1-3]", "state=drain", "reason=maintenance")
    command = getattr(site, route[0])(*route[1:])
    command.wait_for("may have to wait")
    wait_until(lambda: len(site.jobs(state="PENDING")) == 2, pause=0.5)
    site.admin("scontrol", "update", "nodename=n[1-3]", "state=resume")
    command.finish()
    site.assert_a_batch_ends_as_a_local_run()


def test_spare_jobs_end_while_one_computes_the_last_block(site):
    site.configure(max_jobs=4, setup=ONLY_ONE_WORKER_STARTS)
    count_polls(site)
    # Dask may take the blocks out of order, so the gate holds whichever comes last.
    site.inject(
        f"""
        def _hold_the_last(event, arguments):
            if event == "os.rename" and "sums/c." in str(arguments[1]):
                names = os.listdir(os.path.dirname(arguments[1]))
                if sum(bool(re.fullmatch(r"c[.0-9]+", name)) for name in names) == {BLOCKS - 1}:
                    _wait_at_the_gate(event, [None, "sums/c.{BLOCKS}."])
        sys.addaudithook(_hold_the_last)
        """
    )
    site.hold_blocks_from(BLOCKS)
    driver = site.run()
    site.wait_for_blocks(BLOCKS - 1)
    (busy,) = wait_until(site.jobs_at_the_gate)
    wait_for_polls(site, 2)
    spare = set(site.jobs()) - {busy}
    assert len(spare) == 3
    site.admin("scancel", *spare)
    wait_for_polls(site, 3)
    site.release()
    driver.finish()
    site.assert_ends_as_a_local_run()


def test_three_rounds_of_jobs_crash_while_one_worker_is_busy(site):
    """The driver stops submitting, but does not give up."""
    site.configure(max_jobs=3, setup="mkdir first 2>/dev/null || exit 1")
    count_polls(site)
    site.hold_blocks_from(0)
    driver = site.run()
    wait_until(site.jobs_at_the_gate)
    wait_until(lambda: len(site.jobs(state="FAILED", ended=True)) >= 9, pause=0.5)
    wait_for_polls(site, 3)
    assert len(site.jobs(ended=True)) <= 11  # the busy one, and up to five pairs
    site.release()
    driver.finish()
    site.assert_ends_as_a_local_run()


def test_a_worker_that_retires_is_not_blamed_for_the_wait_in_the_queue(site):
    site.configure(max_jobs=1, lifetime="25s")
    site.wrap("sbatch", PASS_TESTS_ON + 'real $(mkdir one 2>/dev/null || echo --hold) "$@"')
    site.hold_blocks_from(3)
    driver = site.run()
    driver.wait_for("the worker jobs are queued (JobHeld")
    assert "longer than the worker lifetime" not in driver.stderr


def test_refusals_that_will_not_pass(site):
    site.wrap("sbatch", 'echo >>asked; echo "Name an account, and try again" >&2; exit 1')
    assert "Name an account" in site.run().finish(1).stderr
    assert len(site.lines_of("asked")) == 1
    site.configure(setup="sleep 600")
    site.wrap("sbatch", 'real "$@"')
    site.wrap("squeue", 'echo "Access/permission denied" >&2; exit 1')
    assert "Error: squeue failed: Access" in site.run().finish(1).stderr
    site.assert_nothing_is_left()


def test_the_replacement_of_a_lost_worker_is_kept(site):
    site.configure(max_jobs=1)
    site.hold_blocks_from(2)
    driver = site.run()
    (lost,) = wait_until(site.jobs_at_the_gate)
    site.admin("scancel", "--signal=KILL", "--batch", lost)
    (replacement,) = wait_until(lambda: site.jobs_at_the_gate() - {lost})
    time.sleep(20)  # Dask closes the job of a lost worker's name after 15 s
    assert site.jobs() == [replacement]
    site.release()
    driver.finish()
    site.assert_ends_as_a_local_run()
