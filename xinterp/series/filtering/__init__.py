"""Likelihood, posterior and draws for known hyperparameters, by Kalman filter and smoother."""
