"""Tables as people keep them: text of any dialect, spreadsheets, and LiPD files."""

from xinterp.tables.reader import read_table

__all__ = ["read_table"]
