"""Which cycles a record has: a screen of many cells' spectra, and a search of one cell's."""
