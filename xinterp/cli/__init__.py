"""The ``xinterp`` command: a thin layer over the library."""

from xinterp.cli.entry import main

__all__ = ["main"]
