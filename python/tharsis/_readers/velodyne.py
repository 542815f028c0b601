"""Velodyne's raw packets, in a pcap file or in bags."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core import InputError
from .._extras import need
from .._frames import Frames, imu_readings
from .._options import Options
from .._scans import Packed, pack
from .stream import ImuRow, Stream

PACKET_TYPE = "VelodyneScan"
PACKET_BYTES = 1206
# Older ROS 2 bags do not hold their messages' definitions.
DEFINITIONS = {
    "velodyne_msgs/msg/VelodynePacket": f"builtin_interfaces/Time stamp\nuint8[{PACKET_BYTES}] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}


def is_capture(path: Path) -> bool:
    """Looks for a UDP length that fits a data packet, then the checksum, then the flag of the first block."""
    with path.open("rb") as file:
        start = file.read(1 << 20)
    pieces = start.split((PACKET_BYTES + 8).to_bytes(2, "big"))[1:]
    return sum(piece[2:4] == b"\xff\xee" for piece in pieces) >= 3


def open_capture(path: Path) -> Stream:
    decoder = need("velodyne_decoder", "velodyne", f"{path}: a Velodyne capture")
    sweeps = decoder.read_pcap(str(path), as_pcl_structs=True)
    # The sensor's own clock has no network jitter.
    return Stream(path, ((round(stamp.device * 1e6) * 1000, pack(points)) for stamp, points in sweeps))


class _Bags:
    def __init__(self, paths: list[Path]) -> None:
        purpose = f"{paths[0]}: a bag of velodyne_msgs/{PACKET_TYPE} packets"
        self.decoder = need("velodyne_decoder", "velodyne", purpose)
        self._reader, types = (need(f"rosbags.{name}", "velodyne", purpose) for name in ("highlevel", "typesys"))
        self._paths, self._store = paths, types.get_typestore(types.Stores.ROS2_HUMBLE)
        for name, text in DEFINITIONS.items():
            self._store.register(types.get_types_from_msg(text, name))
        with self._open() as bags:
            self._types = {connection.topic: connection.msgtype for connection in bags.connections}

    def _open(self) -> Any:
        return self._reader.AnyReader(self._paths, default_typestore=self._store)

    def messages(self, topic: str) -> Iterator[Any]:
        with self._open() as bags:
            if connections := [connection for connection in bags.connections if connection.topic == topic]:
                for connection, _, data in bags.messages(connections):
                    yield bags.deserialize(data, connection.msgtype)

    def topic(self, kind: str, key: str, options: Options) -> str | None:
        topics = [topic for topic, name in self._types.items() if name.endswith(f"/{kind}")]
        wanted = str(options[key]).lstrip("/")
        chosen = [topic for topic in topics if wanted in ("", topic.lstrip("/"))]
        if len(chosen) > 1 or (wanted and not chosen):
            raise InputError(f"{self._paths[0]}: set {key} to one of its {kind} topics: {', '.join(topics) or 'none'}")
        return chosen[0] if chosen else None


def _stamp_ns(stamp: Any) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


def _sweeps(decoder: Any, messages: Iterator[Any]) -> Iterator[tuple[int, Packed]]:
    scans = decoder.ScanDecoder(decoder.Config())
    for message in (message for message in messages if message.packets):
        packets = [decoder.VelodynePacket(1e-9 * _stamp_ns(packet.stamp), packet.data) for packet in message.packets]
        stamp, points = scans.decode(decoder.PacketVector(packets), as_pcl_structs=True)
        yield round(stamp.host * 1e6) * 1000, pack(points)  # The host's clock is the IMU's too.


def _imu_row(message: Any) -> ImuRow:
    rate, force = np.array(imu_readings(message))
    return _stamp_ns(message.header.stamp), rate, force


def open_bags(paths: list[Path], options: Options) -> Stream:
    bags = _Bags(paths)
    topic = bags.topic(PACKET_TYPE, "input.topic", options) or ""
    if (first := next(bags.messages(topic), None)) is None:
        raise InputError(f"{paths[0]}: holds no {PACKET_TYPE} messages")

    frames, lidar_frame = Frames(), first.header.frame_id
    for transform in itertools.chain.from_iterable(message.transforms for message in bags.messages("/tf_static")):
        frames.add(transform)
    imu_topic = bags.topic("Imu", "input.imu_topic", options) if options["imu.mode"] != "off" else None
    imu, T_lidar_imu = None, None
    if imu_topic and (sample := next(bags.messages(imu_topic), None)):
        imu, T_lidar_imu = map(_imu_row, bags.messages(imu_topic)), frames.find(lidar_frame, sample.header.frame_id)
    T_base_lidar = frames.find(str(options["input.base_frame"]), lidar_frame)
    return Stream(paths[0], _sweeps(bags.decoder, bags.messages(topic)), imu, T_lidar_imu, T_base_lidar)
