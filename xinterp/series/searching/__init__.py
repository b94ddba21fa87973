"""Finding the hyperparameters of greatest likelihood."""
