"""The predictors that are averaged: patterns with kriged residuals, and each cell alone."""
