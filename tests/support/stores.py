"""Finished stores, as fixtures for the tests of every folder."""

import shutil

import pytest

import weaksde
from support.cli import write_job

MEASURES = '["cos(x)", "average(x, 0.5)"]\nstrong = ["L2", "sup"]\ntimes = 4'
OWN = 'scheme = "TS2"\nstep = "2^-8"'
VARIANTS = {
    "all": ('["cos(x)"]', MEASURES),
    "strong": ('observables = ["cos(x)"]', 'strong = ["L1"]'),
    "levels": ('["cos(x)"]', MEASURES, OWN, 'scheme = "self"\nstep = "h/2"'),
    "means": ('["cos(x)"]', '["cos(x)"]\ntimes = 4', OWN, 'scheme = "none"'),
}


@pytest.fixture(scope="session")
def stores(tmp_path_factory):
    """A folder with a job file and a store for each of the VARIANTS."""
    folder = tmp_path_factory.mktemp("measures")
    for name, changes in VARIANTS.items():
        job = write_job(folder, *changes, name=f"{name}.toml")
        weaksde.run(job, folder / name, workers=1, block_size=500)
    return folder


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The store of `write_job`, in 11 blocks of 500 paths."""
    folder = tmp_path_factory.mktemp("finished")
    weaksde.run(write_job(folder), folder / "store", block_size=500, workers=1)
    return folder / "store"


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "store")
