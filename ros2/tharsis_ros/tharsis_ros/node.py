"""The node. Subscriptions only fill the inbox, so that a thread of its own can run the odometry."""

import sys
import threading
import time
import warnings
from typing import Any

import rclpy
import tharsis
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage
from tharsis._frames import Frames, Pose

from . import messages, parameters
from .imu_feed import HEALTHY, ImuFeed
from .inbox import REWIND_NS, Arrival, Inbox
from .localization import Localization
from .strays import StrayFilter

MAP_PERIOD_NS = 1_000_000_000
SILENCE_S = 2.0


def level_of(text: str) -> Any:
    if text.startswith("lost"):
        return DiagnosticStatus.ERROR
    return DiagnosticStatus.OK if text == "ok" else DiagnosticStatus.WARN


class OdometryNode(Node):
    def __init__(self) -> None:
        super().__init__("tharsis")
        self.settings = parameters.declare(self)
        self.inbox: Inbox[PointCloud2, Imu] = Inbox(self.settings.queue)
        self.clock_filter: StrayFilter[Arrival[PointCloud2]] = StrayFilter(REWIND_NS)
        self.frames = Frames()
        self.decoder = tharsis.ScanDecoder(self.settings.options)
        saved_map = self.settings.saved_map
        self.localization = Localization(self, self.settings, saved_map) if saved_map else None
        uses_imu = self.settings.options["imu.mode"] != "off"
        self.imu = ImuFeed(self, self.inbox, self.frames, self.settings.imu_wait_s) if uses_imu else None
        self.start()
        self.scans, self.reported_drops = 0, 0
        self.health = time.monotonic(), "waiting for scans", dict[str, str]()

        self.odom_publisher = self.create_publisher(Odometry, "~/odom", 10)
        self.map_publisher = self.create_publisher(PointCloud2, "~/local_map", 1)
        self.tf_publisher = self.create_publisher(TFMessage, "/tf", 100) if self.settings.publish_tf else None
        self.diagnostics_publisher = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # On the machine's clock, so that silence is reported even when simulated time stands still.
        self.create_timer(1.0, self.publish_diagnostics, clock=Clock(clock_type=ClockType.STEADY_TIME))

        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(TFMessage, "/tf_static", self.on_tf, latched)
        self.create_subscription(PointCloud2, "points", self.on_cloud, qos_profile_sensor_data)

    def start(self) -> None:
        self.odometry = tharsis.Odometry(self.settings.options, threads=self.settings.threads)
        if self.localization:
            self.localization.start(self.odometry)
        if self.imu:
            self.imu.start(self.odometry)
        self.latest_ns: int | None = None
        self.map_due_ns = 0

    def on_tf(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self.frames.add(transform)

    def on_cloud(self, message: PointCloud2) -> None:
        if not self.inbox.put_cloud(message):
            text = f"falling behind: the oldest scan was dropped ({self.inbox.dropped} so far)"
            self.get_logger().warning(text, throttle_duration_sec=2.0)

    def work(self) -> None:
        while newest := self.inbox.take_cloud():
            strays = self.clock_filter.strays
            admitted = self.clock_filter.admit(messages.stamp_ns(newest.cloud), newest)
            if self.clock_filter.strays > strays:
                text = "a cloud was left out, since its stamp is far from those before and after it"
                self.get_logger().warning(text, throttle_duration_sec=2.0)
            for stamp_ns, arrival in admitted:
                try:
                    scan = self.decoder.decode(messages.structured(arrival.cloud), stamp_ns=stamp_ns)
                except ValueError as error:
                    self.get_logger().error(f"a cloud cannot be read: {error}", throttle_duration_sec=2.0)
                    continue
                self.follow_clock(stamp_ns)
                self.track(scan, arrival)

    def follow_clock(self, stamp_ns: int) -> None:
        """With the strays gone, a stamp far in the past means that a bag has looped."""
        if self.latest_ns is not None and stamp_ns < self.latest_ns - REWIND_NS:
            self.get_logger().warning(f"time went back by {1e-9 * (self.latest_ns - stamp_ns):.1f} s: starting again")
            self.inbox.rewind()
            self.start()

    def track(self, scan: tharsis.Scan, arrival: Arrival[PointCloud2]) -> None:
        lidar_frame = arrival.cloud.header.frame_id.lstrip("/")
        base_frame = self.settings.base_frame or lidar_frame
        T_base_lidar = self.frames.find(base_frame, lidar_frame)
        if T_base_lidar is None:
            text = f"/tf_static does not link '{base_frame}' to '{lidar_frame}': publish that, or clear base_frame"
            self.get_logger().error(text, throttle_duration_sec=2.0)
            self.health = time.monotonic(), text, {}
            return
        imu_state = self.imu.feed(scan, lidar_frame, arrival) if self.imu else "off"
        started = time.perf_counter()
        estimate = self.odometry.add_scan(scan)
        status, links = (
            self.localization.update(base_frame, T_base_lidar) if self.localization else (estimate.status, [])
        )
        ms = 1000 * (time.perf_counter() - started)
        if estimate.skipped:
            return
        self.latest_ns = scan.stamp_ns
        self.scans += 1
        values = {"ms": f"{ms:.2f}", "matches": str(estimate.matches), "kappa": f"{estimate.kappa:.1f}"}
        if imu_state not in HEALTHY:
            status += f", but the IMU is {imu_state}"
        self.health = time.monotonic(), status, values | {"imu": imu_state}
        self.publish(estimate.in_base_frame(T_base_lidar), base_frame, T_base_lidar, links)

    def publish(
        self, estimate: tharsis.Estimate, base_frame: str, T_base_lidar: Pose, links: list[TransformStamped]
    ) -> None:
        stamp_ns, odom_frame = estimate.stamp_ns, self.settings.odom_frame
        if self.tf_publisher:
            link = messages.transform(stamp_ns, odom_frame, base_frame, estimate.pose)
            self.tf_publisher.publish(TFMessage(transforms=[*links, link]))
        self.odom_publisher.publish(messages.odometry(estimate, odom_frame, base_frame))
        if not 0 < self.map_due_ns - stamp_ns <= MAP_PERIOD_NS and self.map_publisher.get_subscription_count():
            self.map_due_ns = stamp_ns + MAP_PERIOD_NS
            self.map_publisher.publish(
                messages.surfel_cloud(stamp_ns, odom_frame, self.odometry.local_map(), T_base_lidar)
            )

    def publish_diagnostics(self) -> None:
        (when, text, values), dropped = self.health, self.inbox.dropped
        level = level_of(text)
        if self.scans and time.monotonic() - when > SILENCE_S:
            level, text = DiagnosticStatus.STALE, "no scans"
        elif dropped > self.reported_drops:
            level, text = max(level, DiagnosticStatus.WARN), f"{text}, but falling behind"
        self.reported_drops = dropped
        values = values | {"scans": str(self.scans), "dropped": str(dropped)}
        pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
        status = DiagnosticStatus(level=level, name=f"{self.get_name()}: odometry", message=text, values=pairs)
        header = messages.header(self.get_clock().now().nanoseconds, "")
        self.diagnostics_publisher.publish(DiagnosticArray(header=header, status=[status]))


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
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except Exception:
        if rclpy.ok():  # Otherwise the shutdown has overtaken a callback.
            raise
    finally:
        node.inbox.close()
        worker.join()
    if errors:
        raise errors[0]


def main() -> int:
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
