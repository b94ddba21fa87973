"""Running a command, so that whatever goes wrong becomes one line and an exit status."""

import os
import shlex
import sys
import warnings
from collections.abc import Sequence

import click

from xinterp.cli import dating, filling, gridding, interrupts, reports, series, validating
from xinterp.version import __version__


@click.group(
    commands=[
        filling.fill,
        series.fit,
        gridding.grid,
        dating.calibrate,
        dating.age_depth,
        validating.validate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def _commands() -> None:
    """Bayesian interpolation, with an error bar on every value."""


def _show(message: object, category: type[Warning], *_: object, **__: object) -> None:
    # Libraries' notices to programmers are of no use to someone who runs a command.
    if not issubclass(category, DeprecationWarning | PendingDeprecationWarning | FutureWarning):
        reports.say("warning", message)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that `arguments` spell, by default the one that started this process."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    line = shlex.join(["xinterp", *words])
    try:
        with interrupts.handled(), warnings.catch_warnings():
            warnings.showwarning = _show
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
