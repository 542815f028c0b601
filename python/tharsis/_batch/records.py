"""What a batch remembers in its folder: which input each result folder is of, and what it was made from."""

import fcntl
import hashlib
import itertools
import json
import os
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from .._core import OutputError

RECORDS = ".batch"
PAGE, TABLE = "index.html", "index.csv"
LONGEST_NAME_BYTES = 200
"""Leaves room for a number in the 255 that file systems allow."""


def write_whole(path: Path, text: str) -> None:
    unfinished = path.with_name(f".unfinished-file-{uuid.uuid4().hex}")
    try:
        unfinished.write_text(text, "utf-8", "backslashreplace")
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def summary_digest(result: Path) -> str:
    return hashlib.sha256((result / "summary.json").read_bytes()).hexdigest()


@dataclass
class Record:
    """With neither a summary nor an error, the recording has not been run yet."""

    name: str
    input: str
    fingerprint: str = ""
    summary: str = ""
    """Its digest, which tells this result from one that another command has put there."""
    files: list[str] = field(default_factory=list)
    error: str = ""
    exit_code: int = 0

    def is_whole(self, folder: Path) -> bool:
        result = folder / self.name
        try:
            return summary_digest(result) == self.summary and all((result / name).exists() for name in self.files)
        except OSError:
            return False

    def save(self, folder: Path) -> None:
        write_whole(folder / RECORDS / f"{self.name}.json", json.dumps({"version": 1} | asdict(self), indent=2) + "\n")


def load(folder: Path, name: str) -> Record | None:
    """None if it is missing or damaged. Keys of later releases are passed over."""
    try:
        stored = json.loads((folder / RECORDS / f"{name}.json").read_bytes()) | {"name": name}
        return Record(**{key.name: stored[key.name] for key in fields(Record)})
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def claimed(folder: Path) -> Iterator[list[Record]]:
    """Keeps other batches out of the folder, and gives the records of those before."""
    for name in (PAGE, TABLE):
        if os.path.lexists(folder / name) and not (folder / RECORDS).is_dir():
            raise OutputError(f"{folder / name} is not a batch's and would be lost: move it, or choose another folder")
    (folder / RECORDS).mkdir(parents=True, exist_ok=True)
    with (folder / RECORDS / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"{folder}: another batch is writing there: wait, or choose another folder") from None
        except OSError:
            pass  # Some network file systems have no locks.
        names = [name.removesuffix(".json") for name in sorted(os.listdir(folder / RECORDS)) if name.endswith(".json")]
        yield [record for name in names if (record := load(folder, name))]


def _candidates(path: str, name: str) -> Iterator[str]:
    """`drive`, then `robot1-drive`, then with the next folder above too, then with a number."""
    yield name
    for parent in reversed(Path(path).parent.parts[1:][-2:]):
        if len(os.fsencode(name := f"{parent}-{name}")) <= LONGEST_NAME_BYTES:
            yield name
    whole = os.fsdecode(os.fsencode(Path(path).name)[:LONGEST_NAME_BYTES])
    yield whole
    yield from (f"{whole}-{number}" for number in itertools.count(2))


def folder_names(named: dict[str, str], earlier: list[Record], folder: Path) -> dict[str, str]:
    """For each input. One that has a folder keeps it, whatever else is in this call. Storage may ignore case."""
    chosen = {record.input: record.name for record in earlier if record.input in named}
    taken = {name.casefold() for name in (PAGE, TABLE, ".", "..", *(record.name for record in earlier))}
    with suppress(OSError):
        taken |= {name.casefold() for name in os.listdir(folder)}
    waiting = {path: _candidates(path, name) for path, name in sorted(named.items()) if path not in chosen}
    for attempt in itertools.count():
        wishes = {path: next(names) for path, names in waiting.items()}
        rivals = Counter(name.casefold() for name in wishes.values())
        for path, name in wishes.items():
            # Rivals all move on to a more telling name, until only numbers are left.
            if name and name.casefold() not in taken and (rivals[name.casefold()] == 1 or attempt > 2):
                chosen[path] = name
                taken.add(name.casefold())
                del waiting[path]
        if not waiting:
            break
    return {path: chosen[path] for path in named}
