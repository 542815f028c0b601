"""The optional packages."""

import importlib
from types import ModuleType

from ._core import InputError


def need(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}' ({error}): in Tharsis's checkout, run pip install \".[{extra}]\""
        ) from error
