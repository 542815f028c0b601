"""The dense map as LAS or LAZ. The core writes a hidden PLY file, which is then converted."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from ._core import OutputError
from ._extras import need
from ._options import PathLike


def _convert(laspy: ModuleType, ply: Path, path: Path, compress: bool) -> None:
    with ply.open("rb") as file:
        lines = list(iter(file.readline, b"end_header\n"))
        rows = np.fromfile(file, "<f4").reshape(-1, sum(line.startswith(b"property") for line in lines))
    las = laspy.create(point_format=0, file_version="1.2")
    las.header.scales = [0.001] * 3
    las.x, las.y, las.z = rows[:, :3].T.astype(float)
    if rows.shape[1] > 3:  # LAS has whole numbers, and some sensors give 0 to 1.
        intensity = np.nan_to_num(rows[:, 3])
        las.intensity = np.clip(np.round(intensity * (65535 if intensity.max() <= 1 else 1)), 0, 65535).astype("u2")
    with path.open("wb") as out:
        las.write(out, do_compress=compress)
        out.flush()
        os.fsync(out.fileno())


@contextmanager
def cloud_file(wanted: PathLike) -> Iterator[PathLike]:
    """Gives the path that the core should write, and leaves `wanted` whole or untouched."""
    final, suffix = Path(wanted), Path(wanted).suffix.lower()
    if suffix not in (".las", ".laz"):
        yield wanted
        return
    laspy = need("laspy", "las", f"{final}: LAS")
    if suffix == ".laz":
        need("lazrs", "las", f"{final}: LAZ")
    ply, unfinished = (final.with_name(f".{final.name}.unfinished-{os.getpid()}{end}") for end in (".ply", ""))
    try:
        yield ply
    finally:
        if ply.exists():  # Also after Ctrl-C.
            try:
                _convert(laspy, ply, unfinished, suffix == ".laz")
                unfinished.replace(final)
            except (OSError, OverflowError, RuntimeError) as error:
                raise OutputError(f"{final}: cannot write ({error}): choose another place") from error
            finally:
                ply.unlink()
                unfinished.unlink(missing_ok=True)
