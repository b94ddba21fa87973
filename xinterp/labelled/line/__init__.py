"""Problems along one dimension: each cell is a series of its own."""
