"""What a command tells its user, on standard error."""

import click
import numpy as np

from xinterp.basics.arrays import Array
from xinterp.basics.status import Status


def say(kind: str, message: object) -> None:
    """A warning or an error, on one line."""
    tell(f"{kind}: {' '.join(str(message).split())}")


def tell(text: str) -> None:
    click.echo(text, err=True)


def flagged(status: Array) -> str:
    counts = {str(flag.name).lower(): np.count_nonzero(status & flag.value) for flag in Status}
    kinds = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    total = f"{np.count_nonzero(status):,} of {status.size:,} cells flagged"
    return f"{total} ({kinds})" if kinds else total
