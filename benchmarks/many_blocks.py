"""What the driver spends on each block, and how long a store of 10,000 takes to reduce."""

import shutil
import subprocess
import sys
import time

from distributed import Client, LocalCluster

import weaksde
from weaksde.kernel.simulation import Simulation
from weaksde.model.blocks import MOST_BLOCKS, Blocks

_DRIVEN_BLOCKS = 1000


def main(folder):
    largest = weaksde.load_job("case-1-small-steps")
    simulation, start = Simulation(largest), time.process_time()
    simulation.sums(0, 128)
    per_path, blocks = (time.process_time() - start) / 128, Blocks.for_study(largest)
    print(f"the largest study: {per_path * largest.samples / 3600:.0f} core-hours (projected)")

    # Its shape of sums, with next to no work in a block. The scheduler is in this process and the
    # workers are not, as on Slurm, so this process's CPU time is the driver's whole cost.
    job = {**largest.job, "sde": {**largest.job["sde"], "T": 0.004}, "reference": {"exact": 0}}
    loopback = {"protocol": "tls://", "host": "127.0.0.1", "security": True}
    private = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=4, **loopback, **private) as cluster,
        Client(cluster) as client,
    ):
        start = time.process_time()
        options = {"samples": 2 * _DRIVEN_BLOCKS, "block_size": 2, "progress": False}
        weaksde.run(job, folder / "s", client=client, **options)
        per_block = (time.process_time() - start) / _DRIVEN_BLOCKS
    cores = per_path * blocks.size / per_block
    print(
        f"driver: {1e3 * per_block:.1f} ms of CPU a block, its two readings of the store included"
    )
    print(
        f"the largest study has {len(blocks):,} blocks of {per_path * blocks.size:.0f} s, so one "
        f"driver can feed {cores:,.0f} cores (projected), or one for each block if that is fewer"
    )
    sums = weaksde.prepare(job, folder / "s", samples=2 * MOST_BLOCKS) / "sums"
    for index in range(_DRIVEN_BLOCKS, MOST_BLOCKS):
        shutil.copy(sums / f"c.{index % _DRIVEN_BLOCKS}.0.0.0.0", sums / f"c.{index}.0.0.0.0")
    start = time.perf_counter()
    command = [sys.executable, "-m", "weaksde", "reduce", folder / "s", "--require-complete"]
    subprocess.run(command, check=True, capture_output=True)
    print(f"weaksde reduce of {MOST_BLOCKS:,} blocks: {time.perf_counter() - start:.1f} s")
