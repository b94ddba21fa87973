"""A proxy on calendar time: fitted once along the core, and read through each draw of the ages.

A place in the core is named by its mean age, so that a method's lengths and periods count years.
"""

from xinterp.cores.proxies.records import on_time

__all__ = ["on_time"]
