"""Run clang-tidy on every C++ source, a folder at a time.

Nearly all of its time goes into Eigen's and GoogleTest's headers, so the files of a folder share one translation unit.
Files whose private names collide are split apart again.
"""

import argparse
import json
import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Highway kernels include themselves again, and two entry points cannot share a unit.
NEEDS_OWN_UNIT = re.compile(r"foreach_target\.h|\bint main\(|LLVMFuzzerTestOneInput")


def preprocessor_flags(build: Path) -> list[str]:
    """The include paths and macros of all targets together, which also serve sources that no target builds here."""
    flags: dict[str, str] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        for flag in shlex.split(entry["command"].replace("-isystem ", "-isystem")):
            path = Path(flag[2:])
            if flag.startswith("-I") and (not path.is_relative_to(ROOT) or path.is_relative_to(build.resolve())):
                flags[flag] = f"-isystem{flag[2:]}"
            elif flag.startswith(("-I", "-isystem", "-D")):
                flags[flag.split("=")[0]] = flag
    return list(flags.values())


def units(patterns: list[str]) -> list[list[Path]]:
    names = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard", *patterns], cwd=ROOT, text=True)
    groups = defaultdict(list)
    for path in (ROOT / name for name in names.splitlines() if name.endswith(".cpp")):
        groups[path if NEEDS_OWN_UNIT.search(path.read_text()) else path.parent].append(path)
    return sorted(groups.values(), key=len, reverse=True)


def findings(sources: list[Path], flags: list[str]) -> str:
    with tempfile.NamedTemporaryFile("w", suffix=".cpp") as unit:
        unit.writelines(f'#include "{source}"\n' for source in sources)
        unit.flush()
        main_file = unit.name if len(sources) > 1 else str(sources[0])
        command = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}", main_file, "--", *flags]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    if "[clang-diagnostic-error]" in result.stdout and len(sources) > 1:
        half = len(sources) // 2
        return findings(sources[:half], flags) + findings(sources[half:], flags)
    return result.stdout + result.stderr if result.returncode else ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="a configured build folder")
    parser.add_argument("paths", nargs="*", help="only these folders or files")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    flags = ["-std=c++20", "-Wall", "-Wextra", *preprocessor_flags(args.build)]
    groups, failed = units(args.paths), 0
    with ThreadPoolExecutor(args.jobs) as pool:
        for text in pool.map(lambda sources: findings(sources, flags), groups):
            print(text, end="", flush=True)
            failed += bool(text)
    print(f"clang-tidy: {sum(map(len, groups))} files in {len(groups)} units, {failed} with findings")
    return int(failed > 0 or not groups)


if __name__ == "__main__":
    sys.exit(main())
