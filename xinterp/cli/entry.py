"""Running a command, so that whatever goes wrong becomes one line and an exit status."""

import os
import shlex
import sys
import warnings
from collections.abc import Sequence

import click

from xinterp.cli import interrupts, reports
from xinterp.cli.commands import compiling, dating, filling, fitting, gridding, validating
from xinterp.version import __version__

_SUMMARIES = {
    filling.fill: "Fill the gaps in NetCDF, Zarr or a table.",
    validating.validate: "Score the methods on a file's own gaps.",
    fitting.fit: "Fit every cell along one dimension.",
    gridding.grid: "Map a table of scattered points.",
    dating.calibrate: "Calibrate a table of radiocarbon dates.",
    dating.combine: "Pool replicate radiocarbon dates.",
    dating.wiggle_match: "Date tree rings, or other samples of known spacing.",
    dating.sequence: "Date the boundaries of phases.",
    dating.lead210: "Date a core's top from lead-210.",
    dating.age_depth: "Build an age-depth model, and put proxies on time.",
    compiling.compile_kernels: "Build the compiled code now, so that no worker waits.",
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands in the order in which people need them, each in one line."""
        with formatter.section("Commands"):
            formatter.write_dl([(str(command.name), text) for command, text in _SUMMARIES.items()])


@click.group(
    cls=_Commands,
    commands=list(_SUMMARIES),
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def _commands() -> None:
    """Bayesian interpolation, with an error bar on every value."""


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    # Libraries' notices to programmers are of no use to someone who runs a command.
    if not issubclass(category, DeprecationWarning | PendingDeprecationWarning | FutureWarning):
        reports.say("warning", message)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command in `arguments`, by default the one that started this process."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    line = shlex.join(["xinterp", *words])
    try:
        with interrupts.handled(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            with _commands.make_context("xinterp", words or ["--help"], obj=line) as context:
                _commands.invoke(context)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.ClickException as error:
        reports.say("error", error.format_message())
        sys.exit(2)
    except Exception as error:
        explained = isinstance(error, ValueError | OSError | TypeError)
        reports.say("error", error if explained else repr(error))
        if arguments is None:  # a file that failed to write can crash HDF5 as Python shuts down
            sys.stdout.flush()
            os._exit(1)
        sys.exit(1)
