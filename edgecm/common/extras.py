"""The optional parts of the install. A turbine needs none of them."""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

from edgecm.common.errors import OperationError

_MODULES = {
    "collector": ("sqlalchemy", "starlette", "uvicorn", "jinja2", "scipy", "sklearn"),
    "postgres": ("psycopg",),
    "rank": ("sklearn",),
    "diagnosis": ("scipy", "sklearn"),
    "plots": ("matplotlib",),
    "report": ("matplotlib", "jinja2", "sklearn"),
    "formats": ("h5py", "nptdms", "pyarrow", "pyuff", "scipy", "soundfile"),
    "mdf": ("asammdf",),
    "modbus": ("pymodbus",),
    "opcua": ("asyncua",),
    "dask": ("distributed",),
}


def require(extra: str, *only: str) -> None:
    """Raises an `OperationError` that names the extra, before any work is done. Nothing is imported."""
    if missing := [name for name in only or _MODULES[extra] if find_spec(name) is None]:
        raise OperationError(
            f"this needs edgecm's `{extra}` extra, and {missing[0]} is not installed. "
            f"In edgecm's folder, run: pip install '.[{extra}]'"
        )


def load_numba_without_scipy() -> None:
    """Where an extra has brought SciPy, numba loads 12 MB of it, for linear algebra that no kernel uses."""
    if "scipy" not in sys.modules:
        sys.modules["scipy"] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules["scipy"]
