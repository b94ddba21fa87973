"""The likelihood of trial hyperparameters, from forward filters."""
