"""The node's part that publishes the odometry's events as they begin and end."""

import tharsis
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from . import messages


class Events:
    def __init__(self, node: Node) -> None:
        self.publisher = node.create_publisher(DiagnosticArray, "~/events", 100)
        self.open: dict[tuple[str, int], tharsis.Event] = {}

    def publish(self, ended: list[tharsis.Event], ongoing: list[tharsis.Event]) -> None:
        """After each scan. An event that vanishes was a stray stamp's, or that of a run which has started again."""
        were_open, self.open = self.open, {(event.kind, event.start_ns): event for event in ongoing}
        known = self.open.keys() | {(event.kind, event.start_ns) for event in ended}
        for state, events in (
            ("withdrawn", [event for key, event in were_open.items() if key not in known]),
            ("ended", ended),
            ("began", [event for key, event in self.open.items() if key not in were_open]),
        ):
            for event in events:
                self.send(event, state)

    def send(self, event: tharsis.Event, state: str) -> None:
        values = {"state": state, "start_ns": str(event.start_ns), "end_ns": str(event.end_ns)}
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if state == "began" else DiagnosticStatus.OK,
            name=event.kind,
            message=event.text,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        self.publisher.publish(DiagnosticArray(header=messages.header(event.end_ns, ""), status=[status]))
