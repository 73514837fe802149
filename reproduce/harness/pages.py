"""Fill the HTML templates. A page is one file that loads nothing else."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sncd.output.tables import Table, html_table


def render_page(template: str, **values: Any) -> str:
    loader = PackageLoader("reproduce")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters.update(table=_table, image=_image)
    return pages.get_template(template).render(values)


def _table(table: Table) -> Markup:
    return Markup(f'<div class="wide">{html_table(table._replace(caption=""))}</div>')


def _image(png: bytes, description: str) -> Markup:
    tag = Markup('<img alt="{}" src="data:image/png;base64,{}">')
    return tag.format(description, base64.b64encode(png).decode())
