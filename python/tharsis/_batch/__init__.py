"""`tharsis batch`. C++ has parsed the call; this plans the runs, hands them to Dask, and lists what came of them."""

import os
import signal
import time
from pathlib import Path

from .. import __version__, _core
from .._extras import need
from .._options import values_of
from . import cluster, index, records
from .console import Progress, print_message
from .jobs import Job, Settings
from .records import Record

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 128
INDEX_PERIOD_S = 5.0


class _Interrupted(KeyboardInterrupt):
    """With the signal's number."""


def _interrupt(number: int, _: object) -> None:
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, signal.SIG_IGN)  # Closing down is brief, and must not be cut short.
    raise _Interrupted(number)


def command(
    inputs: list[tuple[Path, bytes]],
    out: Path,
    flags: list[tuple[str, bytes | None]],
    config: _core.Config,
    resources: tuple[str, int, int],
) -> int:
    """`inputs` come with the names that `run` would give them. Gives the exit code."""
    named = {os.path.abspath(path): os.fsdecode(name) for path, name in inputs}
    handlers = {kind: signal.signal(kind, _interrupt) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        texts = tuple((name, None if value is None else os.fsdecode(value)) for name, value in flags)
        settings = Settings(texts, values_of(config), os.getcwd(), __version__)
        need("distributed", "batch", "batch")
        with records.claimed(out.absolute()) as earlier:
            return _run(named, out, settings, earlier, resources)
    except ValueError as error:
        print_message("error", str(error))
        return WRONG_CALL
    except OSError as error:
        cause = f"{out}: cannot write ({error.strerror}): choose another folder" if error.strerror else str(error)
        print_message("error", cause)
        return FAILED
    except _Interrupted as interruption:
        print_message("interrupted", "the same command goes on from the recordings that are done")
        return INTERRUPTED + int(interruption.args[0])
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)


def _run(
    named: dict[str, str], out: Path, settings: Settings, earlier: list[Record], resources: tuple[str, int, int]
) -> int:
    folder = out.absolute()
    jobs = [Job(path, folder, name, settings) for path, name in records.folder_names(named, earlier, folder).items()]
    rows = {record.name: index.row_of(record, folder) for record in earlier if record.is_whole(folder)}
    due = [job for job in jobs if not job.is_done()]
    for job in due:
        rows[job.name] = index.row_of(waiting := Record(job.name, job.input), folder)
        if records.load(folder, job.name) is None:
            waiting.save(folder)  # Which keeps the name for this input.

    progress, failures, written = Progress(len(due), len(jobs) - len(due)), [], time.monotonic()
    try:
        with cluster.outcomes(due, *resources, on_wait=progress.draw) as outcomes:
            for record in outcomes:
                rows[record.name] = row = index.row_of(record, folder)
                progress.finish(row)
                failures += [record] if record.error else []
                if time.monotonic() - written > INDEX_PERIOD_S:
                    index.write(rows.values(), folder)
                    written = time.monotonic()
    finally:
        progress.clear()
        index.write(rows.values(), folder)
    progress.conclude([rows[job.name] for job in jobs], out / records.PAGE)
    if len(failures) == len(jobs) and all(record.exit_code == WRONG_CALL for record in failures):
        return WRONG_CALL
    return FAILED if failures else 0
