import warnings
from collections.abc import Iterable


class TharsisWarning(UserWarning):
    """Something about the data that may cost accuracy. The work goes on."""


def warn(texts: Iterable[str]) -> None:
    """Blames the caller of the function that calls this."""
    for text in texts:
        warnings.warn(text, TharsisWarning, stacklevel=3)
