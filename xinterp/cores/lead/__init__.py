"""Lead-210 ages at a constant rate of supply (Appleby and Oldfield 1978).

    age(z)       = log(A(0) / A(z)) / lambda,    A(z) = the excess activity below z, per area
    activity_i   = excess_i + supported_i + error_i,    supported_i wanders about one level
    log excess_i = a random walk in the dry mass above i, whose drift is down and changes slowly

The last line bridges the sections that were not measured, keeps the excess above zero where it is
lost in the noise, and goes on below the core as the missing tail. `sections` lays the table out as
cells, `profile` samples their excess, and `model` turns that into ages.
"""

from xinterp.cores.lead.model import lead210

__all__ = ["lead210"]
