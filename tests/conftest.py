import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("THARSIS_BUILD", ROOT / "build"))

# The tests, and the programs that they start, import the packages from the build and the checkout.
PACKAGES = [str(BUILD / "python"), str(ROOT / "ros2/tharsis_ros")]
sys.path[:0] = PACKAGES
os.environ["PYTHONPATH"] = os.pathsep.join(PACKAGES)


@pytest.fixture(scope="session")
def build_folder():
    return BUILD


@pytest.fixture
def program():
    return [BUILD / "tharsis"]


@pytest.fixture
def command(program, tmp_path):
    """Runs `tharsis` in the test's own folder, and checks its exit code."""

    def run(*words, code=0, **options):
        line = [*program, *map(str, words)]
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        result = subprocess.run(line, timeout=300, **options)
        assert result.returncode == code, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def hall(tmp_path_factory):
    """The first 8 s of the simulated `hall-fast`: 80 scans with point times, an IMU and the truth."""
    folder = tmp_path_factory.mktemp("recordings") / "hall-fast"
    subprocess.run([sys.executable, ROOT / "benchmarks/simulate.py", "hall-fast", folder, "--seconds", "8"], check=True)
    return folder
