"""What `xinterp fill` was asked to do, and what it says about the result."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from xinterp.cli import reports
from xinterp.cli.files import inputs
from xinterp.labelled.filling import outputs
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import arguments

_FILL_FLAGS = "method", "max_gap", "step"
_METHOD_FLAGS = (
    "coords",
    "noise",
    "period",
    "robust",
    "extrapolate",
    "bounds",
    "transform",
    "circular",
)


@dataclass(frozen=True)
class FillRequest:
    files: Sequence[Path]
    output: Path
    overwrite: bool
    variables: Sequence[str]
    dim: str | None
    time_from_names: bool
    #: Each as a file, if it is in another, and a name, if one was given.
    covariates: list[tuple[Path | None, str | None]]
    mask: tuple[Path | None, str | None] | None
    #: All the flags that bear on the values.
    flags: Mapping[str, Any]

    @classmethod
    def of(
        cls, files: Sequence[Path], output: Path, overwrite: bool, given: dict[str, Any]
    ) -> "FillRequest":
        covariates = [inputs.split_reference(text) for text in given["covariate"]]
        mask = given["mask"] and inputs.split_reference(given["mask"])
        variables = list(dict.fromkeys(given["var"]))
        return cls(
            files,
            output,
            overwrite,
            variables,
            given["dim"],
            given["time_from_names"],
            covariates,
            mask,
            given,
        )

    @property
    def all_files(self) -> list[Path]:
        return [*self.files, *(path for path, _ in self._references if path)]

    @property
    def helpers(self) -> list[str]:
        """The input's variables that serve the fit, and are not filled."""
        noise = [self.flags["noise"]] * isinstance(self.flags["noise"], str)
        return [*noise, *(name for path, name in self._references if name and not path)]

    @property
    def _references(self) -> list[tuple[Path | None, str | None]]:
        return [*self.covariates, *([self.mask] if self.mask else [])]

    def options(
        self, data: xr.Dataset, dims: list[Hashable], names: Sequence[Hashable], seed: int | None
    ) -> FillOptions:
        """For filling the variables `names` of `data`."""
        passed = {name: self.flags[name] for name in _METHOD_FLAGS if self.flags[name] is not None}
        if self.covariates:
            passed["covariates"] = [
                inputs.from_another_file(path, name, data, dims[0]) if path else name
                for path, name in self.covariates
            ]
        mask = None
        if self.mask is not None:
            path, name = self.mask
            values = inputs.from_another_file(path, name, data, dims[0]) if path else data[name]
            mask = (arguments.values(values).fillna(0) != 0).rename(None)
            mask = mask.squeeze([dim for dim, size in mask.sizes.items() if size == 1], drop=True)
        return FillOptions(
            dims[0] if len(dims) == 1 else dims,
            **{name: self.flags[name] for name in _FILL_FLAGS},
            mask=mask,
            draws=self.flags["draws"] or 0,
            seed=seed,
            passed=passed,
            variables=names,
            may_read=True,
        )


def tell_of_absent_steps(absent: Sequence[tuple[int, str] | None], dim: Hashable) -> None:
    """From what `steps.absent` says of each series."""
    if found := [one for one in absent if one is not None]:
        count, step = sum(count for count, _ in found), max(found)[1]
        warnings.warn(
            f"{dim!r} is regular but lacks {count:,} of its steps, which are not filled; "
            f"pass --step {step} to add them",
            stacklevel=2,
        )


def tell_of_result(result: xr.Dataset, made: outputs.Outputs, label: str) -> None:
    """`result` has the flag and the status, already computed or stored."""
    flag = result.variables[f"{made.name}_filled"].data
    filled, left = dask.compute((flag == outputs.FILLED).sum(), (flag == outputs.LEFT_OPEN).sum())
    reports.tell(f"{label}: {filled:,} values filled, {left:,} left open")
    if left == flag.size:
        reports.say(
            "warning", f"{label} has no valid value; check its missing codes and its valid_range"
        )
    for message in outputs.troubles(made.name, made.status_name, result[made.status_name].values):
        reports.say("warning", message)
