"""The node's part that subscribes to a LiDAR, in whichever type its driver publishes."""

import array
import importlib
import re
import struct
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2, PointField

from . import messages

LIVOX_TYPE = re.compile(r"(livox_\w+)/msg/CustomMsg")
LIVOX_FIELDS = [
    PointField(name="offset_time", offset=0, datatype=PointField.UINT32, count=1),
    *(PointField(name=name, offset=4 + 4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate("xyz")),
    PointField(name="reflectivity", offset=16, datatype=PointField.UINT8, count=1),
]
LIVOX_POINT_BYTES, LIVOX_POINT_STEP = 19, 20
OTHER_CLOCK_NS = 500_000_000
"""A timebase this far from the stamp is on the sensor's own clock, and stands for the same instant."""


def livox_cloud(cdr: bytes) -> PointCloud2:
    """From a serialised CustomMsg, since rclpy would make a Python object of each point. Raises ValueError."""
    try:
        is_bigendian, body = cdr[1] == 0, memoryview(cdr)[4:]
        order = ">" if is_bigendian else "<"
        seconds, nanoseconds, name_bytes = struct.unpack_from(order + "iII", body)
        start = (12 + name_bytes + 7) // 8 * 8
        # Between them lie point_num, which the list repeats, lidar_id and three reserved bytes.
        timebase_ns, count = struct.unpack_from(order + "Q8xI", body, start)
    except (IndexError, struct.error):
        raise ValueError(f"a CustomMsg ends within its header, after {len(cdr)} bytes") from None
    data = array.array("B")
    data.frombytes(body[start + 20 :][: count * LIVOX_POINT_STEP])
    if len(data) % LIVOX_POINT_STEP == LIVOX_POINT_BYTES:  # Nothing aligns after the last point.
        data.append(0)
    stamp_ns, frame = (
        seconds * 10**9 + nanoseconds,
        bytes(body[12:][:name_bytes]).rstrip(b"\0").decode(errors="replace"),
    )
    if timebase_ns and abs(timebase_ns - stamp_ns) <= OTHER_CLOCK_NS:
        stamp_ns = timebase_ns
    layout = {"height": 1, "width": count, "point_step": LIVOX_POINT_STEP, "row_step": len(data)}
    header = messages.header(stamp_ns, frame)
    return PointCloud2(header=header, fields=LIVOX_FIELDS, is_bigendian=is_bigendian, data=data, **layout)


class CloudSubscription:
    """A node can take a topic in one type only, so this starts with PointCloud2 and follows the publishers."""

    def __init__(self, node: Node, topic: str, on_cloud: Callable[[PointCloud2], None]) -> None:
        self.node, self.on_cloud = node, on_cloud
        self.kind: Any = PointCloud2
        self.subscription = node.create_subscription(PointCloud2, topic, on_cloud, qos_profile_sensor_data)
        self.topic, self.remapped_topic = topic, self.subscription.topic_name
        node.create_timer(0.25, self.follow_publishers, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def follow_publishers(self) -> None:
        if self.subscription is None:  # Only now has the executor let go of the old one.
            is_raw = self.kind is not PointCloud2
            self.subscription = self.node.create_subscription(
                self.kind, self.topic, self.on_livox if is_raw else self.on_cloud, qos_profile_sensor_data, raw=is_raw
            )
        elif (kind := self.published_kind()) not in (None, self.kind):
            self.node.destroy_subscription(self.subscription)
            self.kind, self.subscription = kind, None

    def published_kind(self) -> Any:
        names = {publisher.topic_type for publisher in self.node.get_publishers_info_by_topic(self.remapped_topic)}
        if not names or "sensor_msgs/msg/PointCloud2" in names:
            return PointCloud2 if names else None
        name, advice = min(names), "remap `points` to a topic of PointCloud2 or Livox's CustomMsg"
        if livox := LIVOX_TYPE.fullmatch(name):
            try:
                return importlib.import_module(f"{livox[1]}.msg").CustomMsg
            except ImportError:
                advice = f"source the workspace of {livox[1]} before the node starts"
        self.node.get_logger().error(f"{self.remapped_topic} is of {name}: {advice}", throttle_duration_sec=10.0)
        return None

    def on_livox(self, cdr: bytes) -> None:
        try:
            self.on_cloud(livox_cloud(cdr))
        except ValueError as error:
            self.node.get_logger().error(f"a point cloud cannot be read: {error}", throttle_duration_sec=2.0)
