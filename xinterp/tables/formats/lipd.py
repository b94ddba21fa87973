"""The measurement tables of a LiPD file: CSV files with no headings, described by one JSON file."""

import csv
import io
import json
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from zipfile import BadZipFile, ZipFile

from xinterp.tables.cells import LARGEST_FILE, MOST_BLANKS, Block, TableError, TextRow

_CONTENTS = {"paleo": "data", "chron": "chronology"}
_NO_UNITS = "", "unitless", "na", "nan", "none"
_DAMAGE = AttributeError, LookupError, TypeError, ValueError, RuntimeError, EOFError


def is_lipd(archive: ZipFile) -> bool:
    return any(name.endswith(".jsonld") for name in archive.namelist())


def read(archive: ZipFile) -> list[Block]:
    try:
        return list(_blocks(_ArchiveFiles(archive)))
    except TableError:
        raise
    except (*_DAMAGE, BadZipFile, csv.Error, zlib.error) as error:
        raise TableError(f"it is not a readable LiPD file: {error!r}") from None


class _ArchiveFiles:
    """The files in the archive, of which only so much may be read."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive, self._budget = archive, LARGEST_FILE
        self.by_name = {PurePosixPath(part.filename).name: part for part in archive.infolist()}

    def text(self, name: str) -> str:
        if name not in self.by_name:
            raise TableError(f"it describes a table {name!r} that it does not hold")
        self.spend(self.by_name[name].file_size)
        content = self._archive.read(self.by_name[name])
        try:
            return content.decode("utf-8-sig")
        except UnicodeDecodeError:
            return content.decode("cp1252", "replace")

    def spend(self, size: int) -> None:
        self._budget -= size
        if self._budget < 0:
            raise TableError("its measurements take more than 50 MiB, the limit; use PyLiPD")


def _blocks(files: _ArchiveFiles) -> Iterator[Block]:
    # The first letter tells it from the shadow that macOS adds.
    name = next(name for name in files.by_name if name.endswith(".jsonld") and name[0] != ".")
    metadata = json.loads(files.text(name))
    for prefix, content in _CONTENTS.items():
        for i, record in enumerate(metadata.get(f"{prefix}Data") or []):
            # Versions before 1.3 have the longer key.
            tables = record.get("measurementTable") or record.get(f"{prefix}MeasurementTable") or []
            for j, table in enumerate(tables):
                notes = [str(metadata.get("dataSetName", ""))]
                if "archiveType" in metadata:
                    notes.append(f"Archive: {metadata['archiveType']}")
                if "missingValue" in table:
                    notes.append(f"Missing value: {table['missingValue']}")
                rows = _rows(table, files)
                yield Block(f"{prefix}{i}measurement{j}", notes, rows, ",", content, is_lipd=True)


def _rows(table: dict[str, Any], files: _ArchiveFiles) -> list[TextRow]:
    headings, places = [], []
    for i, column in enumerate(table["columns"], 1):
        units, numbers = str(column.get("units") or ""), column.get("number", i)
        for number in numbers if isinstance(numbers, list) else [numbers]:
            suffix = "" if units.lower() in _NO_UNITS else f" [{units}]"
            headings.append(f"{column['variableName']}{suffix}")
            places.append(int(number) - 1)
    rows, width = [TextRow(0, headings)], max(places) + 1
    if min(places) < 0:
        raise TableError(f"the columns of {table['filename']} must be numbered from 1")
    for line, cells in enumerate(csv.reader(io.StringIO(files.text(table["filename"]), None)), 1):
        if not any(cells):
            continue
        if len(cells) < width:
            raise TableError(f"line {line} of {table['filename']} has fewer than {width} cells")
        files.spend(max(len(places) - len(cells), 0) * (LARGEST_FILE // MOST_BLANKS))
        rows.append(TextRow(line, [cells[place].strip() for place in places]))
    return rows
