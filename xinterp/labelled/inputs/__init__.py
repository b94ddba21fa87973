"""Labels come off: arguments are checked, and positions of any kind become numbers.

What was asked     options (declared), arguments (checked against the data), targets (`at`)
What the data are  description, which draws on attributes, packing and validity
Where and when     timing and positions find the coordinates; globe tells longitude and latitude
As numbers         axes, which draws on datetimes, units, udunits and ages
"""
