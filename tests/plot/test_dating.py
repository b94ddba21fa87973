import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xinterp import cores, radiocarbon


@pytest.fixture(autouse=True)
def _closed():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_many_dates_get_a_row_each():
    ages = xr.DataArray([2450, 3000, 90_000], {"sample": ["bone $1", "tephra", "coal"]})
    dates = radiocarbon.calibrate(ages, 20, ["intcal20", "none", "intcal20"])
    ax = dates.binterp.plot()
    ax.figure.canvas.draw()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == [r"bone \$1  2450 ± 20", "tephra  3000 ± 20 cal BP", "coal  90000 ± 20"]
    np.testing.assert_allclose([line.get_xdata()[0] for line in ax.lines], dates["median"][:2])
    assert dates.isel(sample=1).binterp.plot().lines[0].get_xdata() == [3000]


def test_too_many_dates_to_draw():
    with pytest.raises(ValueError, match="300 dates"):
        radiocarbon.calibrate(np.full(301, 2450), 20).binterp.plot()


def test_an_age_model_shows_each_dates_density_its_limits_and_any_widening():
    depth = np.arange(0, 120, 10)
    dates = pd.DataFrame({"depth": depth, "age": 3000 + 10 * depth + 90 * (-1) ** (depth // 10)})
    ages = cores.age_depth(dates.assign(error=20, limit=[""] * 11 + ["older"]), depth)
    ax = ages.binterp.plot()
    assert "every error was widened" in ax.get_title("left")
    assert "older than" in [text.get_text() for text in ax.get_legend().texts]
    shape = ax.collections[-1].get_paths()[0].vertices  # the last date that has a density
    np.testing.assert_allclose(shape[:, 1].mean(), 100, atol=0.1)
    assert shape[:, 0].min() < ages["date_lower"][10] < ages["date_upper"][10] < shape[:, 0].max()
    one = ages.sel(depth=50).binterp.plot()
    assert (one.get_title(), one.get_xlim()[0] > ages["upper"][5]) == ("50 cm", True)


def test_a_summed_probability_and_a_boundary_are_drawn_as_densities():
    total = radiocarbon.summed_probability(radiocarbon.calibrate([2450, 3000], 20))
    np.testing.assert_allclose(total.binterp.plot().lines[-1].get_ydata(), total)
    phases = radiocarbon.sequence([4500, 4450, 4100], 30, ["$a", "$a", "b"])
    assert phases["start"].sel(phase="b").binterp.plot().get_ylabel() == "probability per year"
    labels = [label.get_text() for label in phases.binterp.plot().get_yticklabels()]
    assert (labels[0], labels[-1], len(labels)) == ("end of b", r"start of \$a", 7)
