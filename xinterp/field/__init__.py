"""What `wiener` and `spacetime` share: geometry, local kriging and simulation."""
