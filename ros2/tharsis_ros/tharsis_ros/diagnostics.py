"""The node's part that reports on /diagnostics."""

import threading
import time
from collections.abc import Callable
from typing import Any

import tharsis
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from . import messages

SILENCE_S = 2.0


def level_of(text: str) -> Any:
    if text.startswith("lost"):
        return DiagnosticStatus.ERROR
    return DiagnosticStatus.OK if text == "ok" else DiagnosticStatus.WARN


class Diagnostics:
    def __init__(self, node: Node, dropped: Callable[[], int]) -> None:
        self.node, self.dropped = node, dropped
        self.scans, self.reported_drops = 0, 0
        self.lock = threading.Lock()
        self.ended: dict[str, tharsis.Event] = {}
        self.ongoing: list[tharsis.Event] = []
        self.report("waiting for scans", {})
        self.publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # On the machine's clock, so that silence is reported even when simulated time stands still.
        node.create_timer(1.0, self.publish, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def report(self, text: str, values: dict[str, str]) -> None:
        self.health = time.monotonic(), text, values

    def note_events(self, ended: list[tharsis.Event], ongoing: list[tharsis.Event]) -> None:
        """The next message has the latest of each kind, however short it was."""
        with self.lock:
            self.ended |= {event.kind: event for event in ended}
            self.ongoing = ongoing

    def publish(self) -> None:
        (when, text, values), dropped = self.health, self.dropped()
        level = level_of(text)
        if self.scans and time.monotonic() - when > SILENCE_S:
            level, text = DiagnosticStatus.STALE, "no scans"
        elif dropped > self.reported_drops:
            level, text = max(level, DiagnosticStatus.WARN), f"{text}, but falling behind"
        self.reported_drops = dropped
        with self.lock:
            events, self.ended = [*self.ended.values(), *self.ongoing], {}
        values = values | {"scans": str(self.scans), "dropped": str(dropped)}
        for event in events:
            values[f"event {event.kind}"] = f"{1e-9 * event.start_ns:.3f} to {1e-9 * event.end_ns:.3f} s: {event.text}"
        pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
        status = DiagnosticStatus(level=level, name=f"{self.node.get_name()}: odometry", message=text, values=pairs)
        header = messages.header(self.node.get_clock().now().nanoseconds, "")
        self.publisher.publish(DiagnosticArray(header=header, status=[status]))
