"""Opening the zip archive that a workbook or a LiPD file is."""

import zipfile
from io import BytesIO

from xinterp.tables.cells import LARGEST_FILE, TableError

#: Tables pack to a fifth or a twentieth. One that is both large and far denser is no real table.
_SMALL, _DENSEST = 8 * 2**20, 100


def opened(content: bytes) -> zipfile.ZipFile:
    """The archive, unless it is too large. No part unpacks to more than the size it declares."""
    try:
        archive = zipfile.ZipFile(BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise TableError(f"it is not a readable .xlsx workbook or LiPD file: {error}") from None
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > 4 * LARGEST_FILE:
        raise TableError("it unpacks to more than 200 MiB, the limit; save its table as CSV")
    if unpacked > max(_SMALL, _DENSEST * len(content)):
        raise TableError(
            f"it unpacks to more than {_DENSEST} times its size, the limit; save its table as CSV"
        )
    return archive
