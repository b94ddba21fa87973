"""What is assumed of a curve: its prior, and the regressors added to it."""
