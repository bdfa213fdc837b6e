"""HTML templates that escape every value, for the fleet page and the report alike."""

from collections.abc import Callable

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgecm.common.terminal import number_text, sentence


def templates_of(package: str, **filters: Callable[..., str]) -> Environment:
    """Those in the package's `templates` folder."""
    templates = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number_text, sentence=sentence, **filters)
    return templates
