"""The node. Subscriptions only fill the inbox, so that a thread of its own can run the odometry."""

import signal
import sys
import threading
import time
import warnings
from collections import deque
from typing import Any

import numpy as np
import rclpy
import tharsis
from rclpy.exceptions import ParameterException
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage
from tharsis.ros import Frames

from . import messages, parameters
from .clouds import CloudSubscription
from .diagnostics import Diagnostics
from .events import Events
from .imu_feed import HEALTHY, ImuFeed
from .inbox import Arrival, Inbox
from .localization import Localization
from .mapping import Mapping
from .other_lidars import OtherLidars
from .outputs import Outputs, Tracked
from .wheel_feed import WheelFeed

FAR_NS = 2_000_000_000
"""A clock that jumps this far back is a bag's that has looped. A stray pose this far ahead would block tf."""
SKIPPED_BEFORE_JUMP = 2
"""The odometry skips so many scans before it believes a clock that went back."""


class OdometryNode(Node):
    def __init__(self) -> None:
        super().__init__("tharsis")
        self.settings = settings = parameters.declare(self)
        self.inbox: Inbox[PointCloud2, Imu] = Inbox(settings.queue)
        self.frames = Frames()
        self.decoder = tharsis.ScanDecoder(settings.options)
        self.localization = Localization(self, settings, settings.saved_map) if settings.saved_map else None
        self.outputs = Outputs(self, settings)
        self.mapping = Mapping(self, settings)
        self.events = Events(self)
        self.diagnostics = Diagnostics(self, lambda: self.inbox.dropped)
        self.imu: ImuFeed | None = None
        if settings.options["imu.mode"] != "off":
            on_fed = self.outputs.publish_states if settings.imu_rate else None
            self.imu = ImuFeed(self, self.inbox, self.frames, settings.imu_wait_s, on_fed)
        self.others = OtherLidars(self, self.inbox, self.frames, settings)
        self.wheels = WheelFeed(self, self.frames, settings.wheels) if settings.wheels else None
        self.lidar_frame: str | None = None
        self.start()

        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(TFMessage, "/tf_static", self.on_static_tf, latched)
        self.create_subscription(TFMessage, "/tf", self.on_tf, 100)
        self.clouds = CloudSubscription(self, "points", self.on_cloud)

    def start(self) -> None:
        self.odometry = tharsis.Odometry(self.settings.options, threads=self.settings.threads)
        for part in (self.outputs, self.localization, self.mapping, self.imu, self.others, self.wheels):
            if part:
                part.start(self.odometry)
        self.latest_ns: int | None = None
        self.unconfirmed: Tracked | None = None
        self.skipped: deque[tuple[tharsis.Scan, Arrival[PointCloud2, Imu]]] = deque(maxlen=SKIPPED_BEFORE_JUMP)

    def on_static_tf(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self.frames.add(transform)

    def on_tf(self, message: TFMessage) -> None:
        """What hangs from a fixed frame is a pose, such as this node's own, even while the robot stands still."""
        for transform in message.transforms:
            if transform.header.frame_id.lstrip("/") not in (self.settings.odom_frame, self.settings.map_frame):
                self.frames.add(transform, static=False)

    def on_cloud(self, message: PointCloud2) -> None:
        if not self.inbox.put_cloud(message):
            text = f"falling behind: the oldest scan was dropped ({self.inbox.dropped} so far)"
            self.get_logger().warning(text, throttle_duration_sec=2.0)

    def work(self) -> None:
        while not self.inbox.closed:
            if arrival := self.inbox.take_cloud(self.settings.imu_rate, or_others=self.lidar_frame is not None):
                try:
                    points = messages.structured(arrival.cloud)
                    scan = self.decoder.decode(points, stamp_ns=messages.stamp_ns(arrival.cloud))
                except ValueError as error:
                    self.get_logger().error(f"a point cloud cannot be read: {error}", throttle_duration_sec=2.0)
                    continue
                self.track(scan, arrival)
                continue
            if self.imu:
                self.imu.add(self.inbox.take_samples())
            if self.lidar_frame is not None:
                self.carry_on(self.lidar_frame)

    def carry_on(self, lidar_frame: str) -> None:
        """While the first LiDAR is silent, the others give poses at its rate."""
        self.others.feed(lidar_frame)
        last_ns = None
        while (stamp_ns := self.odometry.missing_scan_ns()) is not None and stamp_ns != last_ns:
            empty = PointCloud2(header=messages.header(stamp_ns, lidar_frame))
            self.track(tharsis.Scan(stamp_ns, np.empty((0, 3), np.float32)), Arrival(empty, 0.0, None))
            last_ns = stamp_ns

    def track(self, scan: tharsis.Scan, arrival: Arrival[PointCloud2, Imu]) -> None:
        self.lidar_frame = lidar_frame = arrival.cloud.header.frame_id.lstrip("/")
        base_frame = self.settings.base_frame or lidar_frame
        T_base_lidar = self.frames.find(base_frame, lidar_frame)
        if T_base_lidar is None:
            cause = "only a tf that moves links" if self.frames.moves(base_frame, lidar_frame) else "tf does not link"
            text = f"{cause} '{base_frame}' to '{lidar_frame}': publish a fixed link, or clear base_frame"
            self.get_logger().error(text, throttle_duration_sec=2.0)
            self.diagnostics.report(text, {})
            return
        imu_state = self.imu.feed(scan, lidar_frame, arrival) if self.imu else "off"
        if self.settings.other_points:
            self.others.feed(lidar_frame, scan.end_ns, arrival.time + self.settings.lidar_wait_s)
        if self.wheels:
            self.wheels.feed(lidar_frame)
        started = time.perf_counter()
        estimate = self.odometry.add_scan(scan)
        ended, ongoing = self.odometry.take_events(), self.odometry.ongoing_events()
        self.diagnostics.note_events(ended, ongoing)
        self.events.publish(ended, ongoing)
        kinds = [] if estimate.skipped else [event.kind for event in ongoing]
        step_ns = 0 if self.latest_ns is None else estimate.stamp_ns - self.latest_ns
        if "clock_jump" in kinds and "stray_stamp" not in kinds and step_ns < -FAR_NS:
            self.get_logger().warning(f"time went back by {-1e-9 * step_ns:.1f} s: starting again")
            again = [*self.skipped, (scan, arrival)]
            self.start()
            for earlier in again:
                self.track(*earlier)
            return
        status, place = (
            self.localization.update(base_frame, T_base_lidar) if self.localization else (estimate.status, None)
        )
        self.mapping.add(scan, T_base_lidar, self.outputs.T_fixed_start)
        ms = 1000 * (time.perf_counter() - started)
        if estimate.skipped:
            if estimate.parts:
                self.skipped.append((scan, arrival))
            return
        self.latest_ns = estimate.stamp_ns
        tracked = Tracked(estimate, base_frame, T_base_lidar, place, self.mapping.correction(T_base_lidar))
        self.publish(tracked, step_ns, "stray_stamp" in kinds)
        self.outputs.publish_deskewed(scan, estimate.stamp_ns, lidar_frame)
        self.report(estimate, status, imu_state, ms)

    def publish(self, tracked: Tracked, step_ns: int, revokes_last: bool) -> None:
        """A pose that is far ahead waits for the next scan, which may revoke it."""
        unconfirmed, self.unconfirmed = self.unconfirmed, None
        if unconfirmed and not revokes_last:
            self.outputs.publish(unconfirmed)
        if step_ns > FAR_NS:
            self.unconfirmed = tracked
        else:
            self.outputs.publish(tracked)

    def report(self, estimate: tharsis.Estimate, status: str, imu_state: str, ms: float) -> None:
        if imu_state not in HEALTHY:
            status += f", but the IMU is {imu_state}"
        for problem in self.others.problems() + (self.wheels.problems() if self.wheels else []):
            status += f", but {problem}"
        if self.outputs.awaits_gravity:
            status += ", but level publishes nothing until the IMU has shown gravity"
        values = {"ms": f"{ms:.2f}", "matches": str(estimate.matches), "kappa": f"{estimate.kappa:.1f}"}
        self.diagnostics.scans += 1
        self.diagnostics.report(status, values | {"imu": imu_state, "reason": estimate.reason, "imu_use": estimate.imu})


def spin(node: OdometryNode) -> None:
    """Until ROS shuts down. An error on the odometry's thread ends the node too, or it would look alive."""
    errors: list[Exception] = []

    def work() -> None:
        try:
            node.work()
        except Exception as error:
            if rclpy.ok():
                errors.append(error)
                rclpy.try_shutdown()

    def log_warning(message: Any, *_: Any) -> None:
        node.get_logger().warning(str(message))

    warnings.simplefilter("always", tharsis.TharsisWarning)
    warnings.showwarning = log_warning  # type: ignore[assignment]
    worker = threading.Thread(target=work)
    worker.start()
    try:
        rclpy.spin(node)
    except ExternalShutdownException:
        pass
    except Exception:
        if rclpy.ok():  # Otherwise the shutdown has overtaken a callback.
            raise
    finally:
        node.inbox.close()
        worker.join()
        node.mapping.thread.shutdown(cancel_futures=True)
    if errors:
        raise errors[0]


def main() -> int:
    # rclpy shuts down on Ctrl-C. A KeyboardInterrupt as well could land inside a message's conversion, and crash that.
    signal.signal(signal.SIGINT, lambda *_: None)
    rclpy.init()
    try:
        node = OdometryNode()
    except (ValueError, ParameterException, tharsis.InputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    spin(node)
    node.destroy_node()
    rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
