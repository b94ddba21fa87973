"""Applying a method to all that a Dataset or a DataTree holds, however it is laid out."""
