"""Ouster's pcap and OSF files."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._core import InputError
from .._extras import need
from .._scans import Packed, pack
from .stream import ImuRow, Stream

POINT = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("intensity", "f4"), ("t", "u4")])


def _frames(source: Any) -> Iterator[Any]:
    return (frame for frames in source for frame in frames.valid_frames())


def _scans(core: Any, source: Any) -> Iterator[tuple[int, Packed]]:
    project = core.XYZLutFloat(source.sensor_info[0], use_extrinsics=False)
    for frame in _frames(source):
        received = frame.status & 1 == 1  # Columns of lost packets have no time.
        if not received.any():
            continue
        stamps_ns, xyz = frame.timestamp[received], project(frame.field("RANGE"))[:, received]
        cloud = np.zeros(xyz.shape[:2], POINT)
        cloud["x"], cloud["y"], cloud["z"] = np.moveaxis(xyz, 2, 0)
        cloud["t"] = stamps_ns - stamps_ns.min()
        if frame.has_field("REFLECTIVITY"):
            cloud["intensity"] = frame.field("REFLECTIVITY")[:, received]
        yield int(stamps_ns.min()), pack(cloud)


def _rows(stamps_ns: Any, status: Any, gyro: Any, accelerometer: Any) -> Iterator[ImuRow]:
    for index in np.flatnonzero(status & 1):
        yield int(stamps_ns[index]), gyro[index].astype(float), accelerometer[index].astype(float)


def _imu_of_packets(core: Any, packets: Any) -> Iterator[ImuRow]:
    for _, packet in packets:
        if isinstance(packet, core.ImuPacket):
            yield from _rows(packet.timestamp(), packet.status(), packet.gyro(), packet.accel())


def open_file(path: Path) -> Stream:
    sdk = need("ouster.sdk", "ouster", f"{path}: an Ouster recording")
    core = need("ouster.sdk.core", "ouster", f"{path}: an Ouster recording")
    is_capture = path.suffix.lower() == ".pcap"
    if is_capture and not any(path.parent.glob("*.json")):
        raise InputError(f"{path}: holds no Velodyne packets, and for an Ouster its .json metadata must lie beside it")
    # The SDK takes a name that is not a file's for a sensor's address, and an absolute path cannot be one.
    location = str(path.absolute())
    source = sdk.open_source(location)
    if len(source.sensor_info) != 1:
        raise InputError(f"{path}: holds {len(source.sensor_info)} sensors: save one of them with ouster-cli")

    T_lidar_imu = np.array(source.sensor_info[0].imu_to_sensor_transform)
    T_lidar_imu[:3, 3] /= 1000
    rows = _imu_of_packets(core, sdk.open_packet_source(location)) if is_capture else iter(())
    first = next(rows, None)
    return Stream(path, _scans(core, source), first and itertools.chain([first], rows), T_lidar_imu)
