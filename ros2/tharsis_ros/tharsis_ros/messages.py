"""Between ROS messages and arrays."""

import array
from typing import Any

import numpy as np
import tharsis
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from numpy.typing import NDArray
from sensor_msgs.msg import Imu, PointCloud2, PointField
from std_msgs.msg import Header

Pose = NDArray[np.float64]

# By PointField's constants.
TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], start=1))


def stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def header(time_ns: int, frame: str) -> Header:
    return Header(stamp=Time(sec=time_ns // 10**9, nanosec=time_ns % 10**9), frame_id=frame)


def _shape(field: PointField, cloud: PointCloud2) -> tuple[int, ...]:
    """Some drivers leave a field's count at 0, or give its size in bytes."""
    end = min([other.offset for other in cloud.fields if other.offset > field.offset] + [cloud.point_step])
    fits = field.offset + field.count * int(TYPES[field.datatype][1]) <= end
    return (field.count,) if field.count > 1 and fits else ()


def structured(cloud: PointCloud2) -> NDArray[Any]:
    """A view of the message's points. Raises ValueError if its layout does not fit its data."""
    height, width = cloud.height, cloud.width
    if not height * width and cloud.point_step:  # Some drivers leave one of them at zero.
        height, width = 1, len(cloud.data) // cloud.point_step
    if not height * width:
        return np.empty((0, 3), np.float32)
    order = ">" if cloud.is_bigendian else "<"
    fields = {field.name: field for field in reversed(cloud.fields) if field.datatype in TYPES}
    layout: Any = {
        "names": list(fields),
        "formats": [(order + TYPES[field.datatype], _shape(field, cloud)) for field in fields.values()],
        "offsets": [field.offset for field in fields.values()],
        "itemsize": cloud.point_step,
    }
    # Others leave the row step at zero, or set it to the size of all rows.
    row_bytes = width * cloud.point_step
    row_step = cloud.row_step if row_bytes <= cloud.row_step < len(cloud.data) else row_bytes
    if not fields or (height - 1) * row_step + row_bytes > len(cloud.data):
        raise ValueError(f"{height} x {width} points of {len(fields)} fields do not fit {len(cloud.data)} bytes")
    return np.ndarray((height, width), layout, cloud.data, strides=(row_step, cloud.point_step))


def quaternion(rotation: NDArray[np.float64]) -> Quaternion:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation
    # Every row is a multiple of the quaternion, and the one with the largest diagonal entry is the most exact.
    rows = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    row = rows[np.argmax(np.diag(rows))]
    x, y, z, w = (row / np.copysign(np.linalg.norm(row), row[3])).tolist()
    return Quaternion(x=x, y=y, z=z, w=w)


def xyz(values: NDArray[np.float64]) -> dict[str, float]:
    return dict(zip("xyz", values.tolist(), strict=True))


def transform(time_ns: int, parent: str, child: str, pose: Pose) -> TransformStamped:
    message = TransformStamped(header=header(time_ns, parent), child_frame_id=child)
    message.transform.translation = Vector3(**xyz(pose[:3, 3]))
    message.transform.rotation = quaternion(pose[:3, :3])
    return message


def odometry(estimate: tharsis.Estimate, parent: str, child: str, T_parent_odom: Pose | None = None) -> Odometry:
    """`T_parent_odom` is for an estimate whose fixed frame is not `parent`."""
    pose, covariance = estimate.pose, estimate.covariance
    if T_parent_odom is not None:
        turn = np.kron(np.eye(2), T_parent_odom[:3, :3])
        pose, covariance = T_parent_odom @ pose, turn @ covariance @ turn.T
    message = motion(estimate.stamp_ns, parent, child, pose, estimate.twist)
    message.pose.covariance, message.twist.covariance = covariance.ravel(), estimate.twist_covariance.ravel()
    return message


def motion(time_ns: int, parent: str, child: str, pose: Pose, twist: NDArray[np.float64]) -> Odometry:
    message = Odometry(header=header(time_ns, parent), child_frame_id=child)
    message.pose.pose.position = Point(**xyz(pose[:3, 3]))
    message.pose.pose.orientation = quaternion(pose[:3, :3])
    message.twist.twist.linear = Vector3(**xyz(twist[:3]))
    message.twist.twist.angular = Vector3(**xyz(twist[3:]))
    return message


def occupancy(time_ns: int, frame: str, grid: tharsis.OccupancyGrid, T_frame_grid: Pose) -> OccupancyGrid:
    message = OccupancyGrid(header=header(time_ns, frame), data=array.array("b", grid.cells.tobytes()))
    message.info.map_load_time, message.info.resolution = message.header.stamp, grid.cell_m
    message.info.height, message.info.width = grid.cells.shape
    message.info.origin.position = Point(**xyz(T_frame_grid[:3] @ np.array([*grid.origin_m, 0, 1])))
    message.info.origin.orientation = quaternion(T_frame_grid[:3, :3])
    return message


def biases(state: tharsis.InertialState, frame: str) -> Imu:
    message = Imu(header=header(state.stamp_ns, frame))
    message.orientation_covariance[0] = -1  # It has none.
    message.angular_velocity = Vector3(**xyz(state.gyro_bias_rad_s))
    message.linear_acceleration = Vector3(**xyz(state.accel_bias_m_s2))
    return message


def surfel_cloud(time_ns: int, frame: str, surfels: NDArray[Any], pose: Pose) -> PointCloud2:
    """`pose` takes the surfels into `frame`."""
    names = ["x", "y", "z", "normal_x", "normal_y", "normal_z", "cell_size"]
    turn = pose[:3, :3].T
    rows = np.c_[surfels["position"] @ turn + pose[:3, 3], surfels["normal"] @ turn, surfels["cell_size_m"]]
    return float_cloud(time_ns, frame, names, rows)


def deskewed_cloud(time_ns: int, frame: str, scan: tharsis.Scan, points: NDArray[np.float32]) -> PointCloud2:
    """Missed returns are left out: deskewing would move the zero ones to where they pass for obstacles."""
    is_valid = np.isfinite(points).all(axis=1) & scan.points.any(axis=1)
    if len(scan.intensities):
        return float_cloud(time_ns, frame, [*"xyz", "intensity"], np.c_[points, scan.intensities][is_valid])
    return float_cloud(time_ns, frame, [*"xyz"], points[is_valid])


def float_cloud(time_ns: int, frame: str, names: list[str], rows: NDArray[Any]) -> PointCloud2:
    return PointCloud2(
        header=header(time_ns, frame),
        height=1,
        width=len(rows),
        fields=[
            PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, name in enumerate(names)
        ],
        point_step=4 * len(names),
        row_step=4 * rows.size,
        data=array.array("B", rows.astype("<f4").tobytes()),
        is_dense=True,
    )
