"""Settings of the site that `make docs` builds."""

from sphinx.application import Sphinx

from sksubmod import __version__

project = "sksubmod"
release = __version__
copyright = "2026, the sksubmod developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 2

autodoc_default_options = {
    "members": True,
    "exclude-members": "get_metadata_routing, set_fit_request, set_partial_fit_request, "
    "set_score_request",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True


def _hide_constructor(app: object, what: str, name: str, *rest: object) -> tuple[str, None] | None:
    """Users read a Result and never build one."""
    return ("", None) if name == "sksubmod.algorithms.Result" else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _hide_constructor)
