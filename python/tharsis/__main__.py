"""The `tharsis` command, with the readers, the viewer and the batches of the extras."""

import os
import signal
import sys

from . import _core
from ._las_cloud import cloud_file


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for the C++ code to return.
    words = [part for word in sys.argv[1:] for part in (word.split("=", 1) if word.startswith("--cloud=") else [word])]
    # In a batch, each run converts its own cloud.
    at = words.index("--cloud") + 1 if "--cloud" in words[:-1] and words[0] != "batch" else None
    try:
        with cloud_file(words[at] if at else "") as path:
            return _core.command([os.fsencode(path if index == at else word) for index, word in enumerate(words)])
    except (_core.InputError, _core.OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
