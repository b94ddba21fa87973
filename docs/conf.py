import logging

from sphinx_gallery.sorting import ExplicitOrder

project = html_title = "xinterp"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"

_ORDER = """
    sst_gaps regional_mean second_sensor station_outages table_to_grids
    tide_gauge ocean_profiles monthly_to_daily
    stations_to_grid survey_lines floats_to_maps rain slopes
    radiocarbon_date phases core_to_time lake_lead210 cores_to_map
    cluster
"""
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": ExplicitOrder([f"{name}.py" for name in _ORDER.split()]),
    # Run every script, changed or not, since it is the library that they test.
    "filename_pattern": r"\.py$",
    "run_stale_examples": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),  # most of it is compiling
    "remove_config_comments": True,
    "show_signature": False,
}
suppress_warnings = ["config.cache"]  # ExplicitOrder cannot be pickled into Sphinx's cache

# The theme's a11y_pygments gives the root logger a handler, which would print all the cluster does.
logging.basicConfig(force=True)
logging.getLogger().handlers[0].setLevel(logging.WARNING)
