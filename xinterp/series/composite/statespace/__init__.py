"""The exact likelihood and posterior of a sum of Markov processes and regressors, in O(n).

A `model` is laid out as a `system`: one state along the rows of a `schedule`, which moves by
`transitions`. `forward` is its Kalman filter and `columns` its smoother. `scoring` estimates the
hyperparameters, and `posterior` predicts.
"""
