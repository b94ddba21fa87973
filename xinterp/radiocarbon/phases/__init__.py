"""Dates in a sequence of phases (Buck et al. 1992; Bronk Ramsey 2009).

    event_i  ~ Uniform(end, start) of its phase, in the order of the layers
    boundaries: in order, with a flat prior on their whole span (Nicholls and Jones 2001)
    carbon_i = event_i, or for an outlier event_i + 10^u t_5,    u ~ Uniform(0, 4)
    F14C_i   ~ Normal(curve(carbon_i) with its reservoir's offset, error_i² + curve error²)

`model` is the way in. `stratigraphy` orders the unknowns, `tables` holds the dates' likelihoods,
and `sampler` has the Markov chains.
"""

from xinterp.radiocarbon.phases.model import sequence

__all__ = ["sequence"]
