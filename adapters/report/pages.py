"""Pages that need no network. Each extends `report/page.html.jinja`, which holds plotly.js."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs


def render(template: str, **values: object) -> str:
    """`template` is a path within `adapters/`."""
    templates = Environment(
        loader=PackageLoader("adapters", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(values, plotly=get_plotlyjs())
