"""Sediment cores: tables of dates, age-depth models, and proxies on a time axis."""

from xinterp.cores.chronology import age_depth
from xinterp.cores.dates import read_dates
from xinterp.cores.proxies import on_time

__all__ = ["age_depth", "on_time", "read_dates"]
