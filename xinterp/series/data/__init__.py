"""A batch of series laid out for the kernels: sorted, screened and packed."""
