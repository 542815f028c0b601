"""Formats that need a vendor's package. They only decode: order, stamps and point times follow the rules in C++."""

from pathlib import Path

from .. import _core
from . import las, ouster, velodyne
from .stream import blaming


def open_extra(paths: list[Path], config: _core.Config, refusal: str) -> _core.Recording | None:
    """Tries a recording that the C++ readers have refused. None if it is not for these readers either."""
    first, suffix = paths[0], paths[0].suffix.lower()
    if not all(path.exists() for path in paths):
        return None
    with blaming(first):
        if suffix in (".pcap", ".osf") and first.is_file():
            if len(paths) > 1:
                raise _core.InputError(f"{first}: a capture is read as one file: name just one")
            is_velodyne = suffix == ".pcap" and velodyne.is_capture(first)
            return _core.open_stream(velodyne.open_capture(first) if is_velodyne else ouster.open_file(first), config)
        if "raw packets" in refusal and velodyne.PACKET_TYPE in refusal:
            return _core.open_packet_bags(paths, velodyne.packet_decoder(first), config)
        found = las.find(paths)
        return _core.open_files(*found, las.read, config) if found else None
