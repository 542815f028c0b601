"""What a batch prints: progress and errors on standard error, and the outcome on standard output."""

import os
import re
import sys
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

from .index import VERDICTS, Row

BAR_WIDTH = 24


def _one_line(text: str) -> str:
    readable = os.fsencode(text).decode(errors="backslashreplace")
    return re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\x{ord(found[0]):02x}", readable)


def print_message(kind: str, text: str) -> None:
    print(f"{kind}: {_one_line(text)}", file=sys.stderr, flush=True)


class Progress:
    """A line for each recording, and on a terminal a bar below them."""

    def __init__(self, due: int, skipped: int) -> None:
        self.due, self.skipped, self.done = due, skipped, 0
        self.started, self.is_terminal = time.monotonic(), sys.stderr.isatty()

    def draw(self) -> None:
        if not self.is_terminal:
            return
        spent_s, filled = time.monotonic() - self.started, "#" * (BAR_WIDTH * self.done // self.due)
        text = f"[{filled:.<{BAR_WIDTH}}] {self.done} of {self.due} in {timedelta(seconds=round(spent_s))}"
        if self.done:
            text += f", {timedelta(seconds=round(spent_s * (self.due - self.done) / self.done))} left"
        print(f"\r{text}\033[K", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.is_terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    def finish(self, row: Row) -> None:
        self.done += 1
        self.clear()
        print(_one_line(f"[{self.done}/{self.due}] {row.name}: {row.verdict}"), file=sys.stderr, flush=True)
        if row.verdict == "failed":
            print_message("error", row.text)

    def conclude(self, rows: list[Row], page: Path) -> None:
        counts = Counter(row.verdict for row in rows)
        verdicts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
        skipped = f" ({self.skipped} done before, and skipped)" if self.skipped else ""
        print(f"{len(rows)} recording{'s' * (len(rows) != 1)}: {verdicts}{skipped}\n{_one_line(str(page))}")
