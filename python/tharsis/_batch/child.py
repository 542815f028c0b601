"""child FOLDER WORDS...: `tharsis WORDS...` in that folder, for as long as the worker that started it lives."""

import os
import signal
import sys
import threading
from contextlib import suppress

from ..__main__ import main


def end_with_worker() -> None:
    """The pipe closes with the worker. Going on would race the run that takes this one's place."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=end_with_worker, daemon=True).start()
    with suppress(OSError):  # Only relative paths among the flags need it, and the run names those that it misses.
        os.chdir(sys.argv.pop(1))
    sys.exit(main())
