"""Options, by the keys of `tharsis config`. Their table and its checks are in C++."""

import os
from collections.abc import Mapping
from typing import NamedTuple

from . import _core

Value = bool | int | float | str
Options = Mapping[str, Value]
PathLike = str | os.PathLike[str]


class Option(NamedTuple):
    """One option, with its value and its line of help."""

    key: str
    value: Value
    unit: str
    meaning: str
    allowed: str


def config_of(options: Options | None) -> _core.Config:
    config = _core.Config()
    for key, value in (options or {}).items():
        config.set(key, str(value))
    config.validate()
    return config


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
