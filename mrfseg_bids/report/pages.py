"""Fill the HTML templates. Every value is escaped, so text from a dataset stays text."""

import functools
from pathlib import Path
from typing import Any

import jinja2

from .._version import __version__
from ..files.atomic import encode_text
from ..files.edits import write_sealed
from ..files.seals import BLANK


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def prepare(*templates: str) -> None:
    """Compile templates ahead of their use, while a core is free."""
    for template in templates:
        _environment().get_template(template)


def render(template: str, **values: Any) -> str:
    """Return a template, filled with these values."""
    return _environment().get_template(template).render(version=__version__, **values)


def write_page(path: Path, template: str, **values: Any) -> Path:
    """Write a template, filled with these values, and return its path. An edited page is kept."""
    doctype, _, rest = render(template, **values).partition("\n")
    write_sealed(path, encode_text(f"{doctype}\n<!-- {BLANK} -->\n{rest}"), path.parent)
    return path
