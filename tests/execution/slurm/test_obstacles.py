"""No job is waited for in vain. The reasons are as squeue prints them."""

from types import SimpleNamespace

import pytest

from weaksde.errors import WeakSDEError
from weaksde.execution.slurm.commands import JobId, Listed
from weaksde.execution.slurm.obstacles import Obstacles

NEVER = [
    *("PartitionTimeLimit", "MaxMemPerLimit", "QOSMaxWallDurationPerJobLimit"),
    *("AssocMaxCpuMinutesPerJobLimit", "QOSMaxCpuPerNode", "AssocMaxMemPerNode"),
    *("QOSMinCpuNotSatisfied", "QOSMinGRES", "QOSNotAllowed", "AccountNotAllowed"),
    "Job's QOS not permitted to use this partition (main allows long not normal)",
    "Job's account not permitted to use this partition (main denies proj including proj)",
    "Job's account not known, so it can't use this partition (main allows proj)",
    *("DependencyNeverSatisfied", "ReservationDeleted"),
]
IN_DOUBT = [
    *("PartitionNodeLimit", "PartitionConfig", "BadConstraints", "InvalidAccount", "InvalidQOS"),
    *("QOSMaxCpuPerUserLimit", "QOSMaxMemoryPerUser", "launch failed requeued held"),
]
PASSING = [
    *("Priority", "Resources", "Dependency", "BeginTime", "JobHeldUser", "PartitionDown"),
    *("QOSGrpCpuLimit", "AssocGrpNodeLimit", "AssocMaxJobsLimit", "MaxNodePerAccount"),
    *("ReqNodeNotAvail, Reserved for maintenance", "JobArrayTaskLimit", "SomeFutureReason"),
    "Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority partitions",
]


@pytest.fixture
def minutes_waited(monkeypatch):
    """Shows a job with each reason in turn, 20 minutes apart. None if it is still waited for."""
    clock = SimpleNamespace()
    monkeypatch.setattr("weaksde.execution.slurm.obstacles.time", clock)

    def wait(*reasons, state="PENDING", partitions="main", others=(), ours=()):
        obstacles = Obstacles()
        for count, reason in enumerate(reasons):
            clock.monotonic = lambda count=count: count * 1200
            row = Listed(JobId("4711"), state, reason, "/run-1/worker.sh", partitions)
            obstacles.observe([row, *ours], [row, *ours, *others])
            try:
                obstacles.check()
            except WeakSDEError as error:
                assert f"the worker job ({reason})" in str(error)
                return count * 20
        return None

    return wait


@pytest.mark.parametrize(("reasons", "minutes"), [(NEVER, 0), (IN_DOUBT, 40), (PASSING, None)])
def test_how_long_each_reason_is_waited_for(reasons, minutes, minutes_waited):
    found = {reason: minutes_waited(*[reason] * 3) for reason in reasons}
    assert found == dict.fromkeys(reasons, minutes)


def test_a_doubt_that_passes_is_forgotten(minutes_waited):
    assert minutes_waited(*["InvalidQOS", "InvalidQOS", "Priority"] * 2) is None


def test_a_job_that_is_held_for_a_deleted_reservation(minutes_waited):
    assert minutes_waited("Reservation course was deleted", state="RESV_DEL_HOLD") == 0


def test_a_reason_counts_only_while_the_job_waits(minutes_waited):
    assert minutes_waited("PartitionTimeLimit", state="RUNNING") is None


def test_the_reason_of_one_of_several_partitions_decides_nothing(minutes_waited):
    assert minutes_waited(*["PartitionTimeLimit"] * 3, partitions="long,short") is None
    assert minutes_waited(*["InvalidAccount"] * 3, partitions="long,short") == 40


@pytest.mark.parametrize(("state", "minutes"), [("RUNNING", None), ("COMPLETED", 40)])
def test_a_limit_for_the_user_is_waited_out_while_other_jobs_run(state, minutes, minutes_waited):
    other = Listed(JobId("17"), state, "None", "/thesis.sh")
    assert minutes_waited(*["QOSMaxCpuPerUserLimit"] * 3, others=[other]) == minutes


def test_the_drivers_own_job_makes_no_room(minutes_waited, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    driver = Listed(JobId("17"), "RUNNING", "None", "/submit-1/driver.sh")
    assert minutes_waited(*["QOSMaxJobsPerUserLimit"] * 3, others=[driver]) == 40


@pytest.mark.parametrize(("state", "reason"), [("PENDING", "Priority"), ("RUNNING", "None")])
def test_one_held_job_does_not_end_a_run_that_has_others(state, reason, minutes_waited):
    healthy = Listed(JobId("4712"), state, reason, "/run-1/worker.sh")
    assert minutes_waited(*["launch failed requeued held"] * 4, ours=[healthy]) is None
