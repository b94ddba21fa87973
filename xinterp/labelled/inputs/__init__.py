"""Labels come off: arguments are checked, and positions of any kind become numbers."""
