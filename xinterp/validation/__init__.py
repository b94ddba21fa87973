"""Cross-validation of the methods on the user's own data.

`scores` is the way in. It scores series itself, on the values that `hiding` withholds, and leaves
scattered points to `maps`. Both sum up their errors with `table`.
"""
