"""The band, checked on copies of the record's own gaps.

A likelihood is ruled by short steps, so a model that is a little wrong can be too sure in a gap.
"""

from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.composite.cell import Cell
from xinterp.series.composite.statespace.model import Model
from xinterp.series.composite.statespace.posterior import Posterior

#: A step this many times the typical one is a gap.
_GAP = 2.5
#: The copies lie these shares of the record further on. No cycle fits evenly into them.
_SHIFTS = 0.382, 0.146, 0.764
#: No further copy is tried after this many gaps, and it takes this many to earn half our trust.
_ENOUGH, _HALF_TRUST = 60, 8
#: The band is never narrowed, so aiming at 95% exactly would overshoot on average.
_HELD, _WIDEST = 0.94, 3.0


def widening(cell: Cell, model: Model, hyperparameters: dict[str, float]) -> float:
    """The factor on the variance that the 95% band needs to hold the values hidden."""
    record, position = cell.record, cell.position
    is_gap = np.append(np.diff(position) > _GAP * cell.step, False)
    scores: list[Floats] = []
    gaps = 0
    for shift in _SHIFTS:
        moved = position[0] + (position - position[0] + shift * cell.span) % cell.span
        before = np.searchsorted(position, moved, side="right") - 1
        hidden = is_gap[before] & (moved > position[before] + cell.step)
        if gaps >= _ENOUGH or not 0 < hidden.mean() < 0.5:
            continue
        kept = ~hidden
        rest = replace(
            record,
            spans=record.spans.take(kept),
            value=record.value[kept],
            error=record.error[kept],
        )
        fit = Posterior.of(model, rest, hyperparameters, record.spans.take(hidden))
        noise = fit.noise * (model.noise_shape(position) * record.error)[hidden]
        squares = ((fit.mean - record.value[hidden]) / 1.96) ** 2
        # Only a fitted noise can be widened with the curve.
        own = (
            squares / (fit.variance + noise)
            if cell.free_noise
            else (squares - noise) / fit.variance
        )
        scores.append(np.nan_to_num(own))
        gaps += len(np.unique(before[hidden]))
    if not gaps:
        return 1.0
    needed = np.clip(np.quantile(np.concatenate(scores), _HELD), 1, _WIDEST)
    return float(needed ** (gaps / (gaps + _HALF_TRUST)))
