"""LAS and LAZ files, one for each scan."""

from pathlib import Path

import numpy as np

from .._extras import need
from .._scans import Packed, pack
from .stream import blaming

SUFFIXES = (".las", ".laz")


def find(paths: list[Path]) -> tuple[Path | str, list[Path]] | None:
    """The recording's folder, which is empty for files that were named one by one, and its scans."""
    if all(path.suffix.lower() in SUFFIXES for path in paths):
        return "", paths
    for folder in (paths[0] / "scans", paths[0]) if len(paths) == 1 else ():
        entries = sorted(folder.iterdir()) if folder.is_dir() else []
        if files := [path for path in entries if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")]:
            return paths[0], files
    return None


def read(path: Path) -> Packed:
    laspy = need("laspy", "las", f"{path}: LAS")
    if path.suffix.lower() == ".laz":
        need("lazrs", "las", f"{path}: LAZ")
    with blaming(path), laspy.open(path) as file:
        promised, las = file.header.point_count, file.read()
        if len(las.points) != promised:
            raise ValueError(f"it has {len(las.points)} of {promised} points")
        columns = {name: np.asarray(las[name]) for name in ("x", "y", "z", "intensity")}
        # Writers that have no times leave the field at zero.
        if "gps_time" in las.point_format.dimension_names and np.any(las.gps_time):
            columns["gps_time"] = np.asarray(las.gps_time)
        return pack(
            np.rec.fromarrays(list(columns.values()), dtype=[(name, column.dtype) for name, column in columns.items()])
        )
