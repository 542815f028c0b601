"""A small MCAP file of ROS 1 messages."""

import struct
from pathlib import Path

from recordings import EPOCH_S
from simulation.motion import Values

Message = tuple[float, str, str, bytes]  # Seconds, topic, type and content.


def text(value: str) -> bytes:
    return struct.pack("<I", len(value)) + value.encode()


def header(stamp_s: float, frame: str) -> bytes:
    stamp_ns = EPOCH_S * 10**9 + round(stamp_s * 1e9)
    return struct.pack("<III", 0, *divmod(stamp_ns, 10**9)) + text(frame)


def cloud_message(stamp_s: float, frame: str, rows: Values) -> bytes:
    fields = b"".join(text(name) + struct.pack("<IBI", 4 * i, 7, 1) for i, name in enumerate(["x", "y", "z", "time"]))
    data: bytes = rows.astype("<f4").tobytes()
    return (
        header(stamp_s, frame)
        + struct.pack("<III", 1, len(rows), 4)
        + fields
        + struct.pack("<BIII", 0, 16, len(data), len(data))
        + data
        + b"\1"
    )


def write_mcap(path: Path, messages: list[Message]) -> None:
    """Unchunked, in ROS 1's encoding."""

    def record(code: int, body: bytes) -> bytes:
        return struct.pack("<BQ", code, len(body)) + body

    magic, channels = b"\x89MCAP0\r\n", dict[str, int]()
    parts = [magic, record(1, text("ros1") + text(""))]
    for at, topic, kind, data in sorted(messages, key=lambda message: message[0]):
        if topic not in channels:
            number = channels[topic] = len(channels) + 1
            parts += [
                record(3, struct.pack("<H", number) + text(kind) + text("ros1msg") + text("")),
                record(4, struct.pack("<HH", number, number) + text(topic) + text("ros1") + text("")),
            ]
        logged = EPOCH_S * 10**9 + round(at * 1e9)
        parts.append(record(5, struct.pack("<HIQQ", channels[topic], 0, logged, logged) + data))
    path.write_bytes(b"".join([*parts, record(15, bytes(4)), record(2, bytes(20)), magic]))
