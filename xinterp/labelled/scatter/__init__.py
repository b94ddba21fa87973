"""`wiener` and `motabar` on labelled data.

Each has a folder whose `method` is the way in. `frame` lines up the data, `places` and the targets,
and `running` takes them through a solver.
"""
