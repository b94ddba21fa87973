"""Radiocarbon calibration and age-depth models, on synthetic dates."""

import numpy as np

from tests.benchmarks.measure import Row, fresh, seconds, speed_up
from xinterp.radiocarbon import calibrate


def dates():
    ages = np.random.default_rng(0).uniform(200, 45_000, 10_000)
    return ages, 20 + ages / 100


def rows():
    import iosacal

    ages, errors = dates()
    curve = iosacal.core.CalibrationCurve("intcal20")
    ours = seconds(lambda: calibrate(ages, errors)) / len(ages)
    some = [iosacal.R(age, error, "x") for age, error in zip(ages[:30], errors, strict=False)]
    theirs = seconds(lambda: [date.calibrate(curve) for date in some]) / len(some)
    case = "`calibrate`, summaries of 10,000 dates"
    yield speed_up(case, "iosacal, curve loaded once: density and ranges", ours, theirs, 100)
    peak = fresh("from tests.benchmarks.paleo import *", "calibrate(*dates())")[2]
    yield Row(case, "peak resident memory", peak / 1e9, " GB", most=0.5)

    setup = """
        import numpy as np
        from tests.cores.synthetic import core
        from xinterp.cores import age_depth
        age_depth(core(np.random.default_rng(0), 15)[0])
        dates = core(np.random.default_rng(0), 15, %d, %d, %d)[0]
    """
    for case, size in {
        "40 dates over 2,000": (40, 100, 20),
        "200 dates over 50,000": (200, 2000, 25),
    }.items():
        took, _, peak = fresh(setup % size, f"age_depth(dates, np.arange({size[1]}))")
        yield Row(f"`age_depth`, {case} years", "", took, " s")
    yield Row(f"`age_depth`, {case} years", "peak resident memory", peak / 1e9, " GB", most=1)
