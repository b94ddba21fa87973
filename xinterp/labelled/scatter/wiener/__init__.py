"""`wiener` on labelled data. `method` is the way in."""
