"""How many CPUs to use."""


def allowed_cpus() -> int:
    """What affinity and control groups leave to this process."""
    from dask.system import cpu_count

    return int(cpu_count())
