import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xinterp import radiocarbon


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
