"""Telling one wrong stamp from a clock that has jumped."""

from typing import Generic, TypeVar

Item = TypeVar("Item")


class StrayFilter(Generic[Item]):
    """Holds back an item whose stamp jumps either way, and lets it pass only if the next one follows on from it."""

    def __init__(self, jump_ns: int) -> None:
        self._jump_ns = jump_ns
        self._last_ns: int | None = None
        self._held: tuple[int, Item] | None = None
        self.strays = 0

    def admit(self, stamp_ns: int, item: Item) -> list[tuple[int, Item]]:
        """The items that may pass now, in order, with their stamps."""
        held, self._held = self._held, None
        last_ns = stamp_ns if self._last_ns is None else self._last_ns
        passed = []
        if held and 0 < stamp_ns - held[0] < abs(stamp_ns - last_ns):
            passed, last_ns = [held], held[0]
        elif held:
            self.strays += 1
        if abs(stamp_ns - last_ns) > self._jump_ns:
            self._held, self._last_ns = (stamp_ns, item), last_ns
            return passed
        self._last_ns = stamp_ns
        return [*passed, (stamp_ns, item)]
