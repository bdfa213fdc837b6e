"""Arrays as text, so that a monitor's state is fit for JSON and msgpack alike."""

import base64
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def to_text(array: NDArray[Any]) -> str:
    return base64.b64encode(array.tobytes()).decode()


def from_text(text: str, dtype: DTypeLike) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), dtype)
