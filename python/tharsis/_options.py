"""Options, by the keys of `tharsis config`. Their table and its checks are in C++."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from . import _core

Value = bool | int | float | str
Options = Mapping[str, Value]
PathLike = str | os.PathLike[str]

POINT_TIME_KEYS = ("input.point_times", "input.time_field", "input.time_unit", "input.time_base")


@dataclass(frozen=True)
class Option:
    """One option, with its value and its line of help."""

    key: str
    value: Value
    unit: str
    meaning: str
    allowed: str

    @property
    def concerns_whole_runs(self) -> bool:
        """Then `run` follows it, and `Odometry` refuses it."""
        return concerns_whole_runs(self.key)


def concerns_whole_runs(key: str) -> bool:
    """The ROS 2 package of 0.1.0 imports this, so its name must last."""
    return key.startswith(("input.", "mapping.", "output.")) and key not in POINT_TIME_KEYS


def _unchecked(options: Options | None) -> _core.Config:
    config = _core.Config()
    for key, value in (options or {}).items():
        config.set(key, str(value))
    return config


def config_of(options: Options | None) -> _core.Config:
    config = _unchecked(options)
    config.validate()
    return config


def live_config_of(options: Options | None) -> _core.Config:
    """For work scan by scan, which must not seem to follow an option that it cannot."""
    defaults = values_of(_core.Config())
    changed = [key for key, value in values_of(_unchecked(options)).items() if value != defaults[key]]
    if idle := ", ".join(filter(concerns_whole_runs, changed)):
        raise ValueError(
            f"{idle} would have no effect scan by scan: give options of input to Recording, use the arguments of"
            " Mapper and Localizer for those of mapping, and R_level_odom and state_at for those of output"
        )
    return config_of(options)


def _typed(text: str, allowed: str) -> Value:
    if allowed == "true or false":
        return text == "true"
    if allowed.startswith("a whole number"):
        return int(text)
    return float(text) if allowed[0] in "-0123456789" else text


def _rows(config: _core.Config) -> list[Option]:
    rows = config.describe()
    return [Option(key, _typed(text, allowed), unit, meaning, allowed) for key, text, unit, meaning, allowed in rows]


def values_of(config: _core.Config) -> dict[str, Value]:
    return {option.key: option.value for option in _rows(config)}


def describe_options(options: Options | None = None) -> list[Option]:
    """Every option, with its value from `options` or else its default. Raises ValueError for a bad key or value."""
    return _rows(config_of(options))


def load_options(file: PathLike | None = None, *, preset: str = "default") -> dict[str, Value]:
    """Every option's value: the preset's ("default" or "paper"), then those of a YAML file such as `config.yaml`."""
    config = _core.Config()
    config.apply_preset(preset)
    if file is not None:
        config.load(file)
    return values_of(config)
