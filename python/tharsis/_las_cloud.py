"""The dense map as LAZ. The core writes a hidden LAS file, which is then compressed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._core import OutputError
from ._extras import need
from ._options import PathLike


@contextmanager
def cloud_file(wanted: PathLike) -> Iterator[PathLike]:
    """Gives the path that the core should write, and leaves `wanted` whole or untouched."""
    final = Path(wanted)
    if final.suffix.lower() != ".laz":
        yield wanted
        return
    laspy = need("laspy", "las", f"{final}: LAZ")
    need("lazrs", "las", f"{final}: LAZ")
    las, unfinished = (final.with_name(f".{final.name}.unfinished-{os.getpid()}{end}") for end in (".las", ""))
    try:
        yield las
    finally:
        if las.exists():  # Also after Ctrl-C.
            try:
                with unfinished.open("wb") as out:
                    laspy.read(las).write(out, do_compress=True)
                    out.flush()
                    os.fsync(out.fileno())
                unfinished.replace(final)
            except (OSError, RuntimeError) as error:
                raise OutputError(f"{final}: cannot write ({error}): choose another place") from error
            finally:
                las.unlink()
                unfinished.unlink(missing_ok=True)
