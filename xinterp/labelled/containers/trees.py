"""Applying a method to each group of a DataTree."""

from collections.abc import Callable, Hashable

import xarray as xr

from xinterp.labelled.containers import datasets
from xinterp.labelled.inputs import arguments, attributes, timing
from xinterp.labelled.inputs.options import MethodOptions


def each_group(
    tree: xr.DataTree,
    work: Callable[[xr.Dataset], xr.Dataset],
    options: MethodOptions,
    otherwise: Callable[[xr.Dataset], xr.Dataset] | None = None,
) -> xr.DataTree:
    """Do `work` on the groups that have something to fit, and `otherwise` on the others."""
    groups, worked = {}, False
    for path, node in tree.subtree_with_keys:
        group = _with_inherited(node, options)
        group.encoding = group.encoding | {"group": path}
        dims = _dims(group, options)
        if set(datasets.fittable(group, dims)) - datasets.auxiliaries(group, options):
            groups[path], worked = work(group), True
        else:
            unfitted = node.to_dataset(inherit=node is tree)
            if otherwise is not None:
                changed = otherwise(node.to_dataset())
                unfitted = changed.drop_vars(set(changed.variables) - set(unfitted.variables))
            groups[path] = datasets.unfitted(unfitted, dims, options)
    if not worked:
        raise ValueError(f"no group has a numeric variable along `dim`, which is {options.dim!r}")
    return xr.DataTree.from_dict(groups, name=tree.name)


def time_dimension(tree: xr.DataTree) -> Hashable | None:
    """The time dimension of the first group that has one."""
    return next(filter(None, (timing.time_dimension(n.to_dataset()) for n in tree.subtree)), None)


def _dims(group: xr.Dataset, options: MethodOptions) -> list[object]:
    if options.dim is None:
        return list(arguments.dimensions(group, None)) if group.dims else [None]
    return list(options.dim) if isinstance(options.dim, list | tuple) else [options.dim]


def _with_inherited(node: xr.DataTree, options: MethodOptions) -> xr.Dataset:
    """The group with the ancestors' variables that it needs. xarray gives it only their indexes."""
    group = node.to_dataset()
    for parent in node.parents:
        above = parent.to_dataset(inherit=False)
        wanted = set(above.coords) | datasets.auxiliaries(above, options)
        wanted = (wanted | attributes.describing(group)) - set(group.variables)
        inherited = {name: v for name, v in above.variables.items() if name in wanted}
        group = group.assign_coords(inherited)
    return group
