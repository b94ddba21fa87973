"""The exact likelihood and posterior of a sum of Markov processes and regressors, in O(n)."""
