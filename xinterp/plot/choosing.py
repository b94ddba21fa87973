"""Which outputs of a result `name` stands for."""

import xarray as xr

NOT_A_FIT = "plot draws the Dataset that a fit returned"


def fitted(result: xr.Dataset, name: str | None) -> tuple[xr.Dataset, str, bool]:
    """One variable's outputs, their prefix, and whether a derivative stands in for the mean."""
    prefixes = [prefix for prefix in prefixes_of(result, "variance") if f"{prefix}mean" in result]
    # Other outputs have a mean and a variance too, such as loo_mean.
    prefixes = [stem for stem in prefixes if not stem or f"{stem}status" in result] or prefixes
    if not prefixes:
        raise TypeError(NOT_A_FIT)
    choices = {prefix[:-1] or "mean": (prefix, "") for prefix in prefixes}
    for output in (stem[:-1] for stem in prefixes_of(result, "variance") if stem[:-1] in result):
        for prefix in (stem for stem in prefixes if output.startswith(f"{stem}d_")):
            choices[output] = prefix, output.removeprefix(prefix)
    if "" in prefixes or len(prefixes) == 1:
        usual = "" if "" in prefixes else prefixes[0]
        name = name or usual[:-1] or "mean"
        name = usual + name if name not in choices and usual + name in choices else name
    if name not in choices:
        raise ValueError(f"`name` must be one of {list(choices)}")
    prefix, derivative = choices[name]
    outputs = _without(result, prefix)
    if derivative:
        outputs = outputs.drop_vars(["mean", "variance", "lower", "upper"], errors="ignore")
        outputs = outputs.rename({derivative: "mean", f"{derivative}_variance": "variance"})
    return outputs, prefix, bool(derivative)


def scored(result: xr.Dataset, name: str | None) -> xr.Dataset:
    """One variable's outputs from `validate`."""
    if "rmse" in result:
        return result
    names = [prefix[:-1] for prefix in prefixes_of(result, "scored")]
    if name not in names and (name is not None or len(names) != 1):
        raise ValueError(f"`name` must be one of {names}")
    return _without(result, f"{name or names[0]}_")


def prefixes_of(result: xr.Dataset, output: str) -> list[str]:
    """The prefix of each `output`: "sst_" for the variable of a Dataset, "" for a DataArray."""
    return [str(name).removesuffix(output) for name in result if f"_{name}".endswith(f"_{output}")]


def _without(result: xr.Dataset, prefix: str) -> xr.Dataset:
    if not prefix:
        return result
    names = {n: str(n).removeprefix(prefix) for n in result if str(n).startswith(prefix)}
    return result[list(names)].rename(names)
