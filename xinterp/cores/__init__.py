"""Sediment cores: tables of dates, age-depth models, and proxies on a time axis."""

from xinterp.cores.chronology import age_depth
from xinterp.cores.lead import lead210
from xinterp.cores.proxies import on_time
from xinterp.cores.reading.dates import read_dates
from xinterp.cores.reading.durations import read_durations
from xinterp.cores.reading.lead import read_lead210
from xinterp.cores.reading.samples import read_proxies

__all__ = [
    "age_depth",
    "lead210",
    "on_time",
    "read_dates",
    "read_durations",
    "read_lead210",
    "read_proxies",
]
