"""The commands that start from a table of dates."""

from xinterp.cli.commands.dating.cores import age_depth, lead210
from xinterp.cli.commands.dating.radiocarbon import calibrate, combine, sequence, wiggle_match

__all__ = ["age_depth", "calibrate", "combine", "lead210", "sequence", "wiggle_match"]
