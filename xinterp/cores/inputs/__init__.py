"""The arguments of `age_depth`, checked and made into a `Core`.

`dates` checks the table, `depths` turns the caller's depths into the model's, and `assembly` puts
them together with what else is known.
"""
