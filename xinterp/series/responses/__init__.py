"""Covariates that act late and for long: their running means, and a regression on those."""
