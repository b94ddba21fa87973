"""Whether a classic NetCDF file is whole. The library reads the missing end of one as zeros.

The header is read as in the NetCDF Classic Format Specification, in its versions 1, 2 and 5.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

#: The bytes in one value, by the number of its type.
_ITEM_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


@dataclass
class _Header:
    """Reads a file's header from front to back."""

    file: BinaryIO
    version: int

    def number(self, width: int) -> int:
        content = self.file.read(width)
        if len(content) < width:
            raise ValueError("it ends within its header")
        return int.from_bytes(content, "big")

    def count(self) -> int:
        return self.number(8 if self.version == 5 else 4)

    def list_length(self) -> int:
        self.number(4)  # says what kind of list follows
        return self.count()

    def skip_values(self, item_size: int = 1) -> None:
        self.file.seek(_padded(item_size * self.count()), 1)

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip_values()
            self.skip_values(_ITEM_SIZES[self.number(4)])


def require_whole(path: Path) -> None:
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        if _end_of_data(_Header(file, magic[3])) > path.stat().st_size:
            raise ValueError("it ends before its data do")


def _end_of_data(header: _Header) -> int:
    """The size in bytes that the file must have, by its header."""
    records, lengths = header.count(), []
    is_streamed = records in (2**32 - 1, 2**64 - 1)
    for _ in range(header.list_length()):
        header.skip_values()
        lengths.append(header.count())
    header.skip_attributes()

    ends, in_records = [0], []
    for _ in range(header.list_length()):
        header.skip_values()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _ITEM_SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.count()  # the size again, which overflows for a large variable
        start = header.number(4 if header.version == 1 else 8)
        if 0 in shape:  # the length of the dimension of records
            in_records.append((start, size))
        else:
            ends.append(start + size)
    if in_records and records and not is_streamed:
        sizes = [size for _, size in in_records]
        stride = sum(map(_padded, sizes)) if len(sizes) > 1 else sizes[0]
        ends += [start + (records - 1) * stride + size for start, size in in_records]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
