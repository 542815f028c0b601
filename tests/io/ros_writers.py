"""ROS messages and bags, written by the `rosbags` and `mcap` packages."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from mcap import writer as mcap
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

CLOUD = "sensor_msgs/msg/PointCloud2"
DATATYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"]
LIVOX_POINT = "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
LIVOX_MESSAGE = (
    "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\nCustomPoint[] points"
)
CONTAINERS = [
    *(f"ros1-{compression}" for compression in ("none", "bz2", "lz4")),
    *(f"mcap-{compression}-cdr" for compression in ("none", "zstd", "lz4")),
    "mcap-zstd-ros1",
    "mcap-lz4-cdr-nosummary",
    "mcap-none-ros1-nochunks",
    *(f"rosbag2-{storage}-{mode}" for storage in ("sqlite3", "mcap") for mode in ("none", "file", "message")),
    "rosbag2-mcap-storage",
]


@cache
def store(encoding):
    types = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)
    if encoding == "ros1":
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    for package in ("livox_ros_driver", "livox_ros_driver2"):
        types.register(get_types_from_msg(LIVOX_POINT, f"{package}/msg/CustomPoint"))
        types.register(get_types_from_msg(LIVOX_MESSAGE, f"{package}/msg/CustomMsg"))
    types.register(get_types_from_msg("std_msgs/Header header\nuint8[] packets", "velodyne_msgs/msg/VelodyneScan"))
    return types


@dataclass
class Message:
    """`values` holds nested messages as (type, values)."""

    topic: str
    type: str
    log_ns: int
    values: dict

    def serialize(self, encoding, little_endian=True):
        types = store(encoding)

        def build(value):
            if isinstance(value, list):
                return [build(item) for item in value]
            if not isinstance(value, tuple):
                return value
            name, values = value
            extra = {"seq": 0} if name == "std_msgs/msg/Header" and encoding == "ros1" else {}
            return types.types[name](**{key: build(item) for key, item in values.items()}, **extra)

        message = build((self.type, self.values))
        if encoding == "ros1":
            return bytes(types.serialize_ros1(message, self.type))
        return bytes(types.serialize_cdr(message, self.type, little_endian=little_endian))


def header(stamp_ns, frame):
    stamp = ("builtin_interfaces/msg/Time", {"sec": int(stamp_ns) // 10**9, "nanosec": int(stamp_ns) % 10**9})
    return ("std_msgs/msg/Header", {"stamp": stamp, "frame_id": frame})


def geometry(name, values):
    return (f"geometry_msgs/msg/{name}", dict(zip("xyzw", map(float, values), strict=False)))


def cloud(stamp_ns, points, topic="/points", frame="lidar", height=1, row_padding=0, **overrides):
    """From a structured array, whose offsets, padding and byte order become the message's."""
    fields = [
        (
            "sensor_msgs/msg/PointField",
            {
                "name": name,
                "offset": offset,
                "datatype": DATATYPES.index(kind.base.str[1:]) + 1,
                "count": (*kind.shape, 1)[0],
            },
        )
        for name, (kind, offset) in points.dtype.fields.items()
    ]
    rows = np.frombuffer(points.tobytes(), np.uint8).reshape(height, points.nbytes // height)
    rows = np.pad(rows, ((0, 0), (0, row_padding)), constant_values=0xAB)
    values = {
        "header": header(stamp_ns, frame),
        "height": height,
        "width": len(points) // height,
        "fields": fields,
        "is_bigendian": any(points.dtype[name].byteorder == ">" for name in points.dtype.names),
        "point_step": points.itemsize,
        "row_step": rows.shape[1],
        "data": rows.ravel(),
        "is_dense": True,
    }
    # A driver publishes a sweep once it is over.
    return Message(topic, CLOUD, stamp_ns + 103_000_000, values | overrides)


def livox(stamp_ns, xyz, offsets_ns, package="livox_ros_driver2", timebase_ns=None):
    rest = {"reflectivity": 7, "tag": 0, "line": 1}
    points = [
        (f"{package}/msg/CustomPoint", {"offset_time": int(offset), "x": x, "y": y, "z": z} | rest)
        for (x, y, z), offset in zip(xyz.tolist(), offsets_ns, strict=True)
    ]
    values = {
        "header": header(stamp_ns, "lidar"),
        "timebase": stamp_ns if timebase_ns is None else timebase_ns,
        "point_num": len(points),
        "lidar_id": 0,
        "rsvd": np.zeros(3, np.uint8),
        "points": points,
    }
    return Message("/livox/lidar", f"{package}/msg/CustomMsg", stamp_ns + 103_000_000, values)


def imu(stamp_ns, values, topic="/imu", frame="lidar", unmeasured=()):
    fields = {
        "header": header(stamp_ns, frame),
        "orientation": geometry("Quaternion", (0, 0, 0, 1)),
        "angular_velocity": geometry("Vector3", values[:3]),
        "linear_acceleration": geometry("Vector3", values[3:]),
    }
    fields |= {f"{name}_covariance": np.full(9, -1.0 if name in unmeasured else 1.0) for name in list(fields)[1:]}
    return Message(topic, "sensor_msgs/msg/Imu", stamp_ns + 1_000_000, fields)


def fix(stamp_ns, position, variances, status=0, frame="antenna"):
    values = {
        "header": header(stamp_ns, frame),
        "status": ("sensor_msgs/msg/NavSatStatus", {"status": status, "service": 1}),
        **dict(zip(("latitude", "longitude", "altitude"), position, strict=True)),
        "position_covariance": np.diag(variances).astype(float).ravel(),
        "position_covariance_type": 2,
    }
    return Message("/fix", "sensor_msgs/msg/NavSatFix", stamp_ns, values)


def tf(stamp_ns, links, topic="/tf_static"):
    """Each link is (parent, child, [x, y, z, qx, qy, qz, qw])."""
    transforms = []
    for parent, child, pose in links:
        parts = {"translation": geometry("Vector3", pose[:3]), "rotation": geometry("Quaternion", pose[3:])}
        values = {
            "header": header(stamp_ns, parent),
            "child_frame_id": child,
            "transform": ("geometry_msgs/msg/Transform", parts),
        }
        transforms.append(("geometry_msgs/msg/TransformStamped", values))
    return Message(topic, "tf2_msgs/msg/TFMessage", stamp_ns, {"transforms": transforms})


def packets(stamp_ns):
    values = {"header": header(stamp_ns, "lidar"), "packets": np.zeros(1206, np.uint8)}
    return Message("/velodyne_packets", "velodyne_msgs/msg/VelodyneScan", stamp_ns, values)


def in_order(messages):
    return sorted(messages, key=lambda message: message.log_ns)


def encoding_of(container):
    return "ros1" if "ros1" in container else "cdr"


def write_with_rosbags(writer, messages, encoding):
    connections = {}
    with writer:
        for message in messages:
            if message.topic not in connections:
                connections[message.topic] = writer.add_connection(
                    message.topic, message.type, typestore=store(encoding)
                )
            writer.write(connections[message.topic], message.log_ns, message.serialize(encoding))


def write_mcap(path, messages, compression, encoding, variant="", chunk_bytes=50_000, checksums=True):
    summary = {
        "index_types": mcap.IndexType.NONE,
        "repeat_channels": False,
        "repeat_schemas": False,
        "use_statistics": False,
        "use_summary_offsets": False,
    }
    with path.open("wb") as file:
        writer = mcap.Writer(
            file,
            chunk_size=chunk_bytes,
            compression=mcap.CompressionType[compression.upper()],
            use_chunking=variant != "nochunks",
            enable_crcs=checksums,
            enable_data_crcs=checksums,
            **(summary if variant == "nosummary" else {}),
        )
        writer.start()
        channels = {}
        for message in messages:
            if message.topic not in channels:
                name = message.type.replace("/msg/", "/") if encoding == "ros1" else message.type
                schema = writer.register_schema(name, "ros1msg" if encoding == "ros1" else "ros2msg", b"")
                channels[message.topic] = writer.register_channel(message.topic, encoding, schema)
            writer.add_message(channels[message.topic], message.log_ns, message.serialize(encoding), message.log_ns)
        writer.finish()


def write_bag(path, messages, container="ros1-none", chunk_bytes=50_000, checksums=True):
    """Writes one of `CONTAINERS` at `path` plus the usual extension, and returns the file or folder."""
    family, *details = container.split("-")
    if family == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = chunk_bytes
        if details[0] != "none":
            writer.set_compression(writer.CompressionFormat[details[0].upper()])
        write_with_rosbags(writer, messages, "ros1")
    elif family == "mcap":
        path = path.with_suffix(".mcap")
        write_mcap(path, messages, *details, chunk_bytes=chunk_bytes, checksums=checksums)
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[details[0].upper()])
        writer.set_compression(rosbag2.CompressionMode[details[1].upper()], rosbag2.CompressionFormat.ZSTD)
        write_with_rosbags(writer, messages, "cdr")
    return path


def data_file(bag):
    """The file that holds a bag's messages."""
    return next(path for path in bag.iterdir() if path.suffix != ".yaml") if bag.is_dir() else bag
