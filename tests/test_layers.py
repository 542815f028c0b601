"""A folder of src/ includes only those above it, and the engine includes no I/O."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
ENGINE = ["base", "geometry", "options", "sensors", "surfel", "factors", "estimator", "supervisor", "odometry"]
ORDER = [*ENGINE, "mapping", "io", "run"]
# The first folder that may include each public header. The engine's hold the values that pass between its parts.
PUBLIC = {
    "base": ["scan", "events", "options", "point_times", "odometry"],
    "mapping": ["mapping", "errors", "recording"],
    "run": ["config", "evaluation", "map_files", "run"],
}
ENGINE_LIBRARIES = re.compile(r"(Eigen|hwy|tbb|tsl)/.*|sys/mman\.h|(?!(filesystem|fstream|iostream|syncstream)$)\w+")


def includes(folder):
    """The file, the included name, and whether that is in angle brackets."""
    for path in sorted(folder.rglob("*.?pp")):
        for bracket, name in re.findall(r'^\s*#\s*include\s*([<"])([^>"]+)', path.read_text(), re.MULTILINE):
            yield path, name, bracket == "<" and not name.startswith(("tharsis/", *(f"{own}/" for own in ORDER)))


def folder_of(name):
    if name.startswith("tharsis/"):
        return next((folder for folder, headers in PUBLIC.items() if Path(name).stem in headers), None)
    return name.split("/")[0]


def test_every_folder_and_public_header_has_its_place():
    assert {path.name for path in (ROOT / "src").iterdir() if path.is_dir()} == set(ORDER)
    assert [path.name for path in (ROOT / "include/tharsis").iterdir() if not folder_of(f"tharsis/{path.name}")] == []


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_includes_only_those_above_it(folder):
    allowed = ORDER[: ORDER.index(folder) + 1]
    own = [(path, name) for path, name, is_library in includes(ROOT / "src" / folder) if not is_library]
    assert own and [f"{path.name}: {name}" for path, name in own if folder_of(name) not in allowed] == []


def test_the_engine_includes_no_library_for_files_or_logging():
    found = [row for folder in ENGINE for row in includes(ROOT / "src" / folder)]
    found += [row for row in includes(ROOT / "include") if row[0].stem in PUBLIC["base"]]
    foreign = [
        f"{path.name}: {name}"
        for path, name, is_library in found
        if not (ENGINE_LIBRARIES.fullmatch(name) if is_library else folder_of(name) in ENGINE)
    ]
    assert foreign == []
