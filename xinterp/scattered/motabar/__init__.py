"""Moving Taylor Bayesian regression. `solve` states the model and is the way in."""
