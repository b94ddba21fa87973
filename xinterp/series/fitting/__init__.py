"""One model fitted to a batch: search and posterior, with its evidence, cycles and outliers."""
