"""Compiled code's machinery: lanes, caching and threads. Only this folder touches Numba."""
