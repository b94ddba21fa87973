"""The dating table of SISAL, the speleothem database, under headings that say what it holds."""

from dataclasses import replace

from xinterp.tables.columns import Table

#: SISAL fixes these units, and calibrates ``corr_age`` whatever the method.
_HEADINGS = {
    "depth_dating": "depth (mm)",
    "dating_thickness": "thickness (mm)",
    "corr_age": "cal age (yr BP)",
    "corr_age_uncert_pos": "cal error plus (2 sigma)",
    "corr_age_uncert_neg": "cal error minus (2 sigma)",
    "date_type": "method",
    "date_used": "used",
    "lab_num": "lab code",
    "entity_id": "core",
}


def translated(table: Table) -> Table:
    """A SISAL table under plain headings; any other table as it is."""
    if not {"depth_dating", "corr_age"} <= {column.name.lower() for column in table.columns}:
        return table
    columns = [
        replace(column, name=heading, heading=heading, units=None)
        for column in table.columns
        if (heading := _HEADINGS.get(column.name.lower()))
    ]
    return replace(table, columns=columns)
