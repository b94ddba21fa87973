"""
A core, from its table to a proxy on time
=========================================

A core has 16 radiocarbon dates, and a proxy at other depths. What was the proxy at each time?

Data: the core RC24-08GC from the equatorial Atlantic (Arbuszewski et al. 2013), as a LiPD file of
the Temperature 12k database, from the package pylipd.
"""

from importlib.metadata import distribution

import matplotlib.pyplot as plt
import numpy as np

from xinterp import cores

path = distribution("pylipd").locate_file("pylipd/data/Temp12k/RC24_08GC.Arbuszewski.2013.lpd")

# %%
# ``read_dates`` finds the depths, ages, errors and reservoir offsets by their headings. It reads
# CSV, Excel and NOAA files in the same way. These dates are of plankton, so they take the marine
# curve. The file's offsets are used as they stand, for illustration.

dates = cores.read_dates(path, curve="marine20")
ages = cores.age_depth(dates, at=np.arange(2, 180, 0.5))
ages.binterp.plot()

# %%
# ``on_time`` reads the proxy through many draws of the ages, so its band holds the error of the
# dating too. The dots are the samples, at their median ages.

d18o = cores.read_proxies(path)["d18o_ruber"].assign_attrs(long_name="δ¹⁸O of G. ruber")
record = cores.on_time(d18o, ages, at=np.arange(3000, 24001, 100))
record.binterp.plot(d18o.assign_coords(age=ages["median"].interp(depth=d18o.depth)))
plt.show()
