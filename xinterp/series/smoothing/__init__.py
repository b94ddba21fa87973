"""The posterior for known hyperparameters: moments at every knot, and draws."""
