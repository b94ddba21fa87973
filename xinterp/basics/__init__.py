"""What every layer shares: the types of plain arrays, and the bits of ``status``."""
