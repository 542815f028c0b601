"""What `cmake --install` gives to a project outside the tree, and to the wheel."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def prefix(build_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run(["cmake", "--install", build_folder, "--prefix", folder / "first"], check=True)
    return (folder / "first").rename(folder / "moved")


def build(project, prefix, *flags):
    subprocess.run(
        ["cmake", "-S", project, "-B", project / "build", "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}", *flags],
        check=True,
    )
    subprocess.run(["cmake", "--build", project / "build"], check=True)
    return project / "build"


def write_project(folder, components, target, source):
    (folder / "main.cpp").write_text(source)
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.22)\nproject(user CXX)\nfind_package(tharsis REQUIRED {components})\n"
        f"add_executable(user main.cpp)\ntarget_link_libraries(user {target})\n"
    )
    return folder


def test_the_example_gives_the_installed_commands_poses(prefix, hall, tmp_path):
    program = build(shutil.copytree(ROOT / "examples/cpp", tmp_path / "example"), prefix) / "track"
    last = subprocess.check_output([program, hall], text=True).splitlines()[-1].split()
    subprocess.run([prefix / "bin/tharsis", "run", hall, "--out", tmp_path / "out"], check=True)
    np.testing.assert_allclose(
        np.array(last[1:4], float), np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 1:4], atol=1e-4
    )


def test_the_engine_needs_no_io_library(prefix, tmp_path):
    source = "#include <tharsis/odometry.hpp>\nint main() { return tharsis::Odometry().local_map().size(); }"
    hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("fmt", "yaml-cpp", "SQLite3", "BZip2", "ZLIB")]
    folder = build(write_project(tmp_path, "engine", "tharsis::engine", source), prefix, *hidden)
    subprocess.run([folder / "user"], check=True)
    assert set(re.findall(r"/lib(\w+)\.(?:so|a)", (folder / "build.ninja").read_text())) == {
        "tharsis_engine",
        "hwy",
        "tbb",
    }


def test_a_user_with_wider_vectors_sees_the_same_estimate(prefix, tmp_path):
    source = """#include <tharsis/odometry.hpp>
int main() {
  tharsis::Scan scan;
  scan.stamp_ns = 7;
  const tharsis::Estimate estimate = tharsis::Odometry().add_scan(scan);
  return estimate.stamp_ns != 7 || !estimate.T_odom_lidar.matrix().isIdentity() ||
         estimate.status != tharsis::Status::kPredicted;
}"""
    project = write_project(tmp_path, "engine", "tharsis::engine", source)
    subprocess.run([build(project, prefix, "-DCMAKE_CXX_FLAGS=-march=native") / "user"], check=True)


def test_every_header_and_a_whole_run_are_installed(prefix, tmp_path):
    source = "".join(f"#include <tharsis/{path.name}>\n" for path in (ROOT / "include/tharsis").iterdir())
    source += "int main() { tharsis::Config config; config.max_scans = 3;"
    source += " return tharsis::run(*tharsis::open_demo(), config).summary.scans != 3; }"
    subprocess.run([build(write_project(tmp_path, "", "tharsis::run", source), prefix) / "user"], check=True)


def test_the_wheels_module_brings_its_own_libraries(build_folder, tmp_path):
    subprocess.run(["cmake", "--install", build_folder, "--prefix", tmp_path, "--component", "python"], check=True)
    [module] = tmp_path.glob("tharsis/_core*.so")
    places = dict(re.findall(r"lib([\w+-]+)\.so\S* => (\S+)", subprocess.check_output(["ldd", module], text=True)))
    outside = {name for name, place in places.items() if not place.startswith(str(tmp_path))}
    assert "tbb" in places and outside <= {"c", "m", "dl", "rt", "pthread", "gcc_s", "stdc++"}

    licences = tmp_path / "tharsis/licenses"
    owners = dict(line.split()[:2] for line in (licences / "INDEX").read_text().splitlines()[1:])
    assert set(owners) == set(os.listdir(tmp_path / "tharsis/lib"))
    for owner in [*owners.values(), "libeigen3-dev", "nanobind"]:
        assert (licences / f"{owner}.txt").stat().st_size > 100
    # Each of these is under a permissive licence, or offers one. Look up that of any other before adding it.
    permissive = r"Geographic(Lib)?|bz2|fmt|hwy|lz4|lzf|sqlite3|tbb|yaml-cpp|z|zstd"
    assert all(re.fullmatch(permissive, name) for name in set(places) - outside), places

    shutil.copytree(ROOT / "python/tharsis", tmp_path / "tharsis", dirs_exist_ok=True)
    line = [sys.executable, "-m", "tharsis", "demo", "--set", "input.max_scans=3"]
    subprocess.run(line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": ""}, check=True)


def test_a_build_names_every_missing_package(tmp_path):
    nowhere = [f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", "-DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY"]
    result = subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, *nowhere], capture_output=True, text=True)
    assert result.returncode and re.search("apt-get install .*libeigen3-dev .*libzstd-dev", result.stderr)


def test_a_build_without_pythons_headers_names_their_package(tmp_path):
    flags = ["-DTHARSIS_ENGINE_ONLY=ON", "-DTHARSIS_BUILD_PYTHON=ON", f"-DPython_INCLUDE_DIR={tmp_path}/none"]
    result = subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, *flags], capture_output=True, text=True)
    assert result.returncode and "apt-get install python3-dev" in result.stderr


def test_an_engine_only_build_compiles_nothing_else(tmp_path):
    subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, "-DTHARSIS_ENGINE_ONLY=ON"], check=True)
    commands = json.loads((tmp_path / "compile_commands.json").read_text())
    folders = {Path(command["file"]).parent.name for command in commands}
    assert folders == {
        "base",
        "geometry",
        "options",
        "sensors",
        "surfel",
        "factors",
        "estimator",
        "supervisor",
        "odometry",
    }
