"""The band, checked on copies of the record's own gaps.

A likelihood is ruled by short steps, so a model that is a little wrong can be too sure in a gap.
"""

import numpy as np

from xinterp.holdout import widening
from xinterp.series.composite.cell import Cell
from xinterp.series.composite.statespace.model import CompositeModel
from xinterp.series.composite.statespace.posterior import CompositePosterior

#: A step this many times the typical one is a gap. The likelihood can judge shorter ones.
_GAP = 3.5
#: The copies lie this share of the record further on. No cycle fits evenly into it.
_SHIFT = 0.382
#: The factor's logarithm is shrunk toward zero: by half where this many gaps were copied.
_HALF_TRUST = 8
#: The band is never narrowed, so aiming at 95% exactly would overshoot on average.
_HELD = 0.94


def held_out_factor(cell: Cell, model: CompositeModel) -> float:
    """The factor on the variance that the 95% band needs to hold the values hidden."""
    record, position = cell.record, cell.position
    is_gap = np.append(np.diff(position) > _GAP * cell.step, False)
    moved = position[0] + (position - position[0] + _SHIFT * cell.span) % cell.span
    before = np.searchsorted(position, moved, side="right") - 1
    hidden = is_gap[before] & (moved > position[before] + cell.step)
    if not 0 < hidden.mean() < 0.5:
        return 1.0
    gaps = np.cumsum(~hidden)[hidden]
    posterior = CompositePosterior.of(model, record.take(~hidden), record.spans.take(hidden))
    errors, variance = posterior.mean - record.value[hidden], posterior.variance
    noise = model.noise.value * (model.noise_profile(position) * record.error)[hidden]
    # Only a fitted noise can be widened with the curve.
    parts = (variance + noise, 0 * noise) if cell.free_noise else (variance, noise)
    needed = np.nan_to_num(widening.needed(errors, *parts))
    factor = widening.covering(needed, gaps, optimism=0, coverage=_HELD)
    count = len(np.unique(gaps))
    return float(max(factor, 1) ** (count / (count + _HALF_TRUST)))
