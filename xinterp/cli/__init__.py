"""The ``xinterp`` command."""

from xinterp.cli.commands import main

__all__ = ["main"]
