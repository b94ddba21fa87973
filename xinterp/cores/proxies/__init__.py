"""A proxy on calendar time: fitted once along the core, and read through each draw of the ages.

    mean(t)     = E[ m(z(t)) ]
    variance(t) = E[ v(z(t)) ] + Var[ m(z(t)) ]

m and v are the fit's mean and variance along the core, z(t) is the depth that a draw of the age
model gives to time t, and E and Var are over those draws. `records` is the way in.

A place in the core is named by its mean age, so that a method's lengths and periods count years.
"""

from xinterp.cores.proxies.records import on_time

__all__ = ["on_time"]
