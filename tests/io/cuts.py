"""Which scans are whole in the first bytes of a bag, judged without Tharsis."""

import bz2
import re
import sqlite3

import lz4.frame
import pytest
import ros_writers as ros
import zstandard

PAGE_BYTES = 4096


def unpacked(content):
    """The bytes, and all that the libraries get out of each compressed frame in them."""
    codecs = {
        b"\x28\xb5\x2f\xfd": lambda: zstandard.ZstdDecompressor().decompressobj(),
        b"\x04\x22\x4d\x18": lz4.frame.LZ4FrameDecompressor,
        b"BZh91AY": bz2.BZ2Decompressor,
    }
    frames = [
        (codec, content[match.start() :])
        for magic, codec in codecs.items()
        for match in re.finditer(re.escape(magic), content)
    ]
    return [content] + [codec().decompress(frame) for codec, frame in frames]


def whole_in_database(content, messages, folder):
    """For each scan, the last page that its row needs, as SQLite itself accounts for them."""
    path = folder / "whole.db3"
    path.write_bytes(content)
    database = sqlite3.connect(path)
    try:
        pages = database.execute("SELECT path, pageno, ncell, pagetype FROM dbstat('main') WHERE name = 'messages'")
    except sqlite3.OperationalError:
        pytest.skip("this Python's SQLite has no dbstat")
    pages = sorted(pages)
    last_pages = [
        max([number] + [other[1] for other in pages if other[0].startswith(f"{place}{cell:03x}+")])
        for place, number, cells, kind in pages
        if kind == "leaf"
        for cell in range(cells)
    ]
    database.close()
    return [page for page, message in zip(last_pages, messages, strict=True) if message.type == ros.CLOUD]


def cut_off(path, messages, container, scratch):
    """Cuts the file at 100 places in turn, and yields the size and the numbers of the scans that are whole."""
    content = path.read_bytes()

    def database(data):
        return unpacked(data)[:2][-1] if path.suffix == ".zstd" else data

    last_pages = whole_in_database(database(content), messages, scratch) if "sqlite" in container else None
    clouds = [message.serialize(ros.encoding_of(container)) for message in messages if message.type == ros.CLOUD]
    for step in range(100):
        size = step * (len(content) - 1) // 99
        path.unlink()
        path.write_bytes(content[:size])
        if last_pages:
            pages = len(database(content[:size])) // PAGE_BYTES
            yield size, [index for index, page in enumerate(last_pages) if page <= pages]
        else:
            parts = unpacked(content[:size])
            yield size, [index for index, data in enumerate(clouds) if any(data in part for part in parts)]
