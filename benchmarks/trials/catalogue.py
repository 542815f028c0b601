"""Every trial by its name, with its rules and its recording."""

import csv
import shutil
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import recordings
from simulation.motion import Values

from . import drivers, faults, imu, moving, rig, rigs, weak
from .excerpt import Excerpt

# A scene takes `control` for the same run without its hardship.
SCENES = {
    scene.__name__.replace("_", "-"): scene
    for scenes in (imu.SCENES, weak.SCENES, moving.SCENES, drivers.SCENES, rigs.SCENES)
    for scene in scenes
}
FAULTS = {fault.__name__.replace("_", "-"): fault for fault in faults.FAULTS}


@dataclass
class Rule:
    """A row of trials.tsv, which README.md explains."""

    group: str
    trial: str
    flags: str
    ate: str
    ok: str
    honest: str
    fused: str
    warns: str

    @property
    def arguments(self) -> list[str]:
        return self.flags.split() if self.flags != "-" else []


def input_of(folder: Path) -> Path:
    """What `tharsis run` is given of a prepared trial."""
    return next(folder.glob("*.mcap"), folder)


def rules() -> list[Rule]:
    with Path(__file__).with_name("trials.tsv").open() as file:
        return [Rule(**row) for row in csv.DictReader(file, delimiter="\t")]


def prepare(data: Path, name: str, seed: int, control: bool = False) -> Path:
    """Writes a trial into `trials` beside the benchmark's recordings, unless it is there."""

    def load(source: str, chosen: Values, with_imu: bool = True) -> Excerpt:
        return Excerpt.load(recordings.find(data, [source])[0], chosen, with_imu)

    out = data / "trials" / f"{name}-{seed}{'-control' * control}"
    if out.exists():
        return out
    unfinished, key = out.with_suffix(".unfinished"), [seed, zlib.crc32(name.encode())]
    shutil.rmtree(unfinished, ignore_errors=True)
    rng = np.random.default_rng(key)
    if name in FAULTS:
        FAULTS[name](load, rng).write(unfinished)
    else:
        rig.write(unfinished, SCENES[name](rng, control), np.random.default_rng([*key, zlib.crc32(b".")]))
    return unfinished.rename(out)
