"""A recording in, a trajectory out."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from . import _core
from ._core import Estimate
from ._las_cloud import cloud_file
from ._options import Options, PathLike, config_of
from ._outputs import Event, InertialState
from ._recordings import Source, Trajectory, open_source, paths_of
from ._scans import Scan
from ._warnings import warn


@dataclass(frozen=True, eq=False)
class Result:
    """What a run writes to `trajectory.tum`, `summary.json` and, if it optimises, `trajectory_optimized.tum`."""

    trajectory: Trajectory
    summary: dict[str, Any]
    optimized: Trajectory | None
    events: list[Event] = field(default_factory=list)
    """As in `events.csv`."""
    states: list[InertialState] = field(default_factory=list)
    """As in `states.csv`, with the option `output.imu_rate`."""


def run(
    source: Source | None,
    options: Options | None = None,
    *,
    out: PathLike | None = None,
    cloud: PathLike | None = None,
    map: PathLike | None = None,
    grid: PathLike | None = None,
    threads: int = 0,
    on_scan: Callable[[Scan, Estimate], bool | None] | None = None,
) -> Result:
    """Do what `tharsis run` does. `source` is as for `Recording`, and the result folder is written if `out` is given.

    `cloud`, `map` and `grid` name the files of those flags; the other flags are options, such as `mapping.loops`.
    `on_scan` sees each scan and its estimate, and ends the run by returning False. Ctrl-C writes what has been done
    before it raises KeyboardInterrupt. Raises ValueError for bad options, InputError and OutputError.
    """

    def observe(fields: tuple[Any, ...], estimate: Estimate) -> bool:
        answer = on_scan(Scan(*fields), estimate) if on_scan else None
        return answer is None or bool(answer)

    config = config_of(options)
    first = None if source is None else paths_of(source)[0]
    recording = open_source(source, config)
    with cloud_file(cloud or "") as cloud_path:
        paths, observer = (first, out or "", cloud_path, map or "", grid or ""), observe if on_scan else None
        track, summary, optimized, events, states = _core.run(
            recording, config, paths, threads, observer, lambda text: warn([text])
        )
    return Result(
        Trajectory(*track),
        json.loads(summary),
        Trajectory(*optimized) if len(optimized[1]) else None,
        [Event(*fields) for fields in events],
        [InertialState(*fields) for fields in states],
    )
