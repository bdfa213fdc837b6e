"""The optional parts of the install. A turbine needs none of them."""

from importlib.util import find_spec

from edgecm.errors import OperationError

_MODULES = {
    "collector": ("sqlalchemy", "starlette", "uvicorn", "jinja2", "sklearn"),
    "postgres": ("psycopg",),
    "rank": ("sklearn",),
    "plots": ("matplotlib",),
}


def require(extra: str) -> None:
    """Raises an `OperationError` that names the extra, before any work is done. Nothing is imported."""
    if missing := [name for name in _MODULES[extra] if find_spec(name) is None]:
        raise OperationError(
            f"this needs edgecm's `{extra}` extra, and {missing[0]} is not installed. "
            f"In edgecm's folder, run: pip install '.[{extra}]'"
        )
