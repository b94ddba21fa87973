"""What every layer shares: array types, status bits, the memory limit and small numerics."""
