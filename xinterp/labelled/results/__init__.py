"""Labels go back on: a solver's arrays become a Dataset that follows CF."""
