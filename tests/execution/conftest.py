import pytest

import weaksde
from support.cli import bits, write_job

ALL_MEASURES = '["cos(x)", "integral(x)"]\nstrong = ["L2", "sup"]\ntimes = 4'


@pytest.fixture(scope="session")
def slow_job(tmp_path_factory):
    """A job of 40 blocks that takes some seconds, its options, and an uninterrupted run's bits."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    job = write_job(folder, "2^-8", "2^-15", "5003", "25_500", '["cos(x)"]', ALL_MEASURES)
    weaksde.run(job, folder / "store", block_size=640, progress=False)
    return job, ["--block-size", "640"], bits(folder / "store")
