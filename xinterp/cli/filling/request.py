"""What `xinterp fill` was asked to do, and what it says about the result."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import dask
import xarray as xr

from xinterp.cli import reports
from xinterp.cli.files import inputs
from xinterp.cli.files.inputs import VariableReference
from xinterp.cli.options import Flags
from xinterp.labelled.filling import outputs
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.filling.steps import AbsentSteps
from xinterp.labelled.inputs import arguments

#: The flags that `fill` passes on to its method.
_PASSED = "coords", "noise", "period", "robust", "extrapolate", "bounds", "transform", "circular"


@dataclass(frozen=True)
class FillRequest:
    files: Sequence[Path]
    output: Path
    overwrite: bool
    variables: Sequence[str]
    dim: str | None
    time_from_names: bool
    step: float | str | None
    covariates: list[VariableReference]
    mask: VariableReference | None
    #: All the flags that bear on the values. A job can be resumed only with the same.
    flags: Flags

    @classmethod
    def of(
        cls, files: Sequence[Path], output: Path, overwrite: bool, flags: Flags
    ) -> "FillRequest":
        return cls(
            files,
            output,
            overwrite,
            variables=list(dict.fromkeys(flags["var"])),
            dim=flags["dim"],
            time_from_names=flags["time_from_names"],
            step=flags["step"],
            covariates=[VariableReference.parse(text) for text in flags["covariate"]],
            mask=VariableReference.parse(flags["mask"]) if flags["mask"] else None,
            flags=flags,
        )

    @property
    def all_files(self) -> list[Path]:
        return [*self.files, *(path for path, _ in self._references if path)]

    @property
    def auxiliaries(self) -> list[str]:
        """The input's variables that serve the fit, and are not filled."""
        noise = [self.flags["noise"]] if isinstance(self.flags["noise"], str) else []
        return [*noise, *(name for path, name in self._references if name and not path)]

    @property
    def _references(self) -> list[VariableReference]:
        return [*self.covariates, *([self.mask] if self.mask else [])]

    def options(
        self, data: xr.Dataset, dims: list[Hashable], names: Sequence[Hashable], seed: int | None
    ) -> FillOptions:
        """The library's options for filling the variables `names` of `data`."""
        passed = {name: self.flags[name] for name in _PASSED if self.flags[name] is not None}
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
            arguments.as_dim(dims),
            method=self.flags["method"],
            max_gap=self.flags["max_gap"],
            step=self.step,
            mask=mask,
            draws=self.flags["draws"] or 0,
            seed=seed,
            passed=passed,
            variables=names,
            may_read=True,
        )


def tell_of_absent_steps(absent: Sequence[AbsentSteps | None], dim: Hashable) -> None:
    """Warn that a regular axis lacks steps, given what each series lacks."""
    if lacking := [one for one in absent if one is not None]:
        count, step = sum(one.missing for one in lacking), max(lacking).step
        warnings.warn(
            f"{dim!r} is regular but lacks {count:,} of its steps, which are not filled; "
            f"pass --step {step} to add them",
            stacklevel=2,
        )


def tell_of_result(result: xr.Dataset, filled: outputs.FilledVariable, label: str) -> None:
    """Report how much was filled, from a `result` that is already computed or stored."""
    flag = result.variables[f"{filled.name}_filled"].data
    count, left = dask.compute((flag == outputs.FILLED).sum(), (flag == outputs.LEFT_OPEN).sum())
    reports.tell(f"{label}: {count:,} values filled, {left:,} left open")
    if left == flag.size:
        reports.say(
            "warning", f"{label} has no valid value; check its missing codes and its valid_range"
        )
    for message in filled.warnings(result[filled.status_name].values):
        reports.say("warning", message)
