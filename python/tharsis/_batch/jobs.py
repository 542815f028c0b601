"""One recording of a batch. A worker runs it as `tharsis run` in a process of its own, so a crash is its alone."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .. import __version__
from .._options import Options
from . import records
from .records import Record

OUTPUT_FLAGS = ("--cloud", "--map", "--grid")
"""Their files go into each result folder."""
ATTEMPTS = 3
"""For a run that something else has ended."""
ENDED_FROM_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM, 128 + signal.SIGTERM)


@dataclass(frozen=True)
class Settings:
    flags: tuple[tuple[str, str | None], ...]
    options: Options
    """What the flags come to."""
    working_folder: str
    version: str

    def __post_init__(self) -> None:
        for flag, value in self.flags:
            if flag in OUTPUT_FLAGS and value and os.sep in value:
                name = os.path.basename(value)
                raise ValueError(f"in a batch, {flag} goes into each result folder: give a plain name, such as {name}")


def _file_states(path: str, left_out: Path) -> Iterator[tuple[str, int, int]]:
    """Name, size and time of a file, or of those below a folder. Reading them would take as long as the run."""
    waiting, seen = [path], {os.path.realpath(left_out)} - {os.path.realpath(path)}
    while waiting:
        with suppress(OSError):
            if not os.path.isdir(entry := waiting.pop()):
                state = os.stat(entry)
                yield entry, state.st_size, state.st_mtime_ns
            elif (real := os.path.realpath(entry)) not in seen:
                seen.add(real)
                waiting += [os.path.join(entry, name) for name in sorted(os.listdir(entry))]


@dataclass(frozen=True)
class Job:
    input: str
    folder: Path
    name: str
    settings: Settings

    def fingerprint(self) -> str:
        """Of all that the result depends on: the version, the settings, the files that they name, and the input."""
        settings = self.settings
        values = [value for flag, value in settings.flags if flag not in (*OUTPUT_FLAGS, "--config")]
        texts = {value for value in (*values, *settings.options.values()) if isinstance(value, str)}
        files = filter(os.path.isfile, sorted(os.path.join(settings.working_folder, text) for text in texts))
        states = [state for path in (self.input, *files) for state in _file_states(path, self.folder)]
        described = [settings.version, settings.flags, settings.options, states]
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()

    def is_done(self) -> bool:
        record = records.load(self.folder, self.name)
        return record is not None and record.is_whole(self.folder) and record.fingerprint == self.fingerprint()

    def failure(self, error: str, exit_code: int = 1) -> Record:
        return Record(self.name, self.input, error=error, exit_code=exit_code)

    def words(self, threads: int) -> list[str]:
        result = self.folder / self.name
        words = ["run", self.input, "--out", str(result), "--threads", str(threads)]
        for flag, value in self.settings.flags:
            words += [flag] if value is None else [flag, str(result / value) if flag in OUTPUT_FLAGS else value]
        return words


def _attempt(job: Job, threads: int) -> tuple[int, str]:
    """The exit code and the last message."""
    for leftover in (job.folder / job.name).glob(".unfinished-*"):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
    line = [sys.executable, "-m", f"{__package__}.child", job.settings.working_folder, *job.words(threads)]
    # Started beside this package, so that it is the one found. NumPy's idle threads would take the others' cores.
    with subprocess.Popen(
        line,
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        messages = os.fsdecode(process.stderr.read() if process.stderr else b"").splitlines()
        return process.wait(), messages[-1] if messages else ""


def run(job: Job, threads: int) -> Record:
    """On a worker. Dask may call it again for a job that is done, if the answer was lost with its worker."""
    if job.settings.version != __version__:
        return job.failure(f"a worker has Tharsis {__version__}: install {job.settings.version} there")
    if (known := records.load(job.folder, job.name)) is None:
        return job.failure(f"a worker does not see {job.folder}: mount the storage there under the same path")
    if job.is_done():
        return known
    result, fingerprint = job.folder / job.name, job.fingerprint()
    result.mkdir(exist_ok=True)  # So that what a lost run leaves lies in there, and not among the others' folders.
    for _ in range(ATTEMPTS):
        code, message = _attempt(job, threads)
        if code not in ENDED_FROM_OUTSIDE:
            break
    if code == 0:
        files = sorted(name for name in os.listdir(result) if not name.startswith("."))
        record = Record(job.name, job.input, fingerprint, records.summary_digest(result), files)
    elif code < 0 or code in ENDED_FROM_OUTSIDE:
        cause = signal.strsignal(-code if code < 0 else code - 128)
        record = job.failure(f"{job.input}: the run was ended ({cause}): if memory ran out, use fewer workers", code)
    else:
        record = job.failure(message.removeprefix("error: ") or f"{job.input}: the run exited with {code}", code)
    if record.error:
        with suppress(OSError):
            result.rmdir()  # Only if it is empty.
    record.save(job.folder)
    return record
