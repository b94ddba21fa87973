"""`wiener` and `motabar` on labelled data.

Each has a folder whose `method` is the way in. `frame` lines up the data with their coordinates
(`places`) and targets, and `running` hands their arrays to a solver in `xinterp.scattered`.
"""
