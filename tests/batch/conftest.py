import sys

import pytest


@pytest.fixture
def program():
    return [sys.executable, "-m", "tharsis"]


@pytest.fixture
def recording(hall, tmp_path):
    """Makes a folder of some of the hall's scans."""

    def make(name, first=0, scans=12):
        (tmp_path / name).mkdir(parents=True)
        for index in range(first, first + scans):
            (tmp_path / name / f"{index:06d}.pcd").symlink_to(hall / f"scans/{index:06d}.pcd")
        return name

    return make
