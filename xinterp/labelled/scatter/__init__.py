"""Problems on scattered points, in any number of dimensions."""
