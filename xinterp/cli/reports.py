"""What a command tells its user, on standard error."""

import click
import numpy as np

from xinterp.basics.arrays import Array
from xinterp.basics.status import Status


def say(kind: str, message: object) -> None:
    """Print a message of this `kind`, "warning" or "error", on one line."""
    tell(f"{kind}: {' '.join(str(message).split())}")


def tell(text: str) -> None:
    click.echo(text, err=True)


def flagged(status: Array) -> str:
    """A count of the cells that have each flag of `status`, as text."""
    counts = {str(flag.name).lower(): np.count_nonzero(status & flag.value) for flag in Status}
    kinds = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    total = f"{np.count_nonzero(status):,} of {status.size:,} cells flagged"
    return f"{total} ({kinds})" if kinds else total
