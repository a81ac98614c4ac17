import json
import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def released(request, tmp_path):
    """Unpacks a store of the test module's RELEASE, with what that release gave for it."""

    def unpack(name):
        path = Path(__file__).with_name(f"stores-{request.module.RELEASE}.zip")
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.namelist() if m.startswith(f"{name}.zarr/")]
            archive.extractall(tmp_path, members)
            return tmp_path / f"{name}.zarr", json.loads(archive.read(f"{name}.json"))

    return unpack
