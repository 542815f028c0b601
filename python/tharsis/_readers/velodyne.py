"""Velodyne's raw packets, in a pcap file or in bags."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._extras import need
from .._scans import Packed, pack
from .stream import Stream, blaming

PACKET_TYPE = "VelodyneScan"
PACKET_BYTES = 1206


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


def packet_decoder(path: Path) -> Callable[[list[tuple[int, bytes]]], tuple[int, Packed]]:
    """Makes a scan, with its stamp in ns, of the stamped packets of each message in a bag."""
    decoder = need("velodyne_decoder", "velodyne", f"{path}: a bag of velodyne_msgs/{PACKET_TYPE} packets")
    scans = decoder.ScanDecoder(decoder.Config())

    def decode(rows: list[tuple[int, bytes]]) -> tuple[int, Packed]:
        with blaming(path):
            packets = [
                decoder.VelodynePacket(1e-9 * stamp_ns, np.frombuffer(data, np.uint8)) for stamp_ns, data in rows
            ]
            stamp, points = scans.decode(decoder.PacketVector(packets), as_pcl_structs=True)
            return round(stamp.host * 1e6) * 1000, pack(points)  # The host's clock is the IMU's too.

    return decode
