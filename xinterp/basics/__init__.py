"""What every layer shares: the types of plain arrays, the bits of ``status``, and limits."""
