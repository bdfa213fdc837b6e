"""Fitted models as versioned JSON, which runs no code when read and outlives the library that fitted it."""

import json
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, ValidationError

from edgecm.common.errors import InputError, VersionError, first_problem
from edgecm.common.files import read_text, replacing
from edgecm.common.units import Doubles

_MAX_BYTES = 64 * 2**20


def _as_array(value: Any) -> Doubles:
    try:
        array = np.array(value, np.float64)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not (array.ndim and (abs(array) < 1e150).all()):
        raise ValueError("should be an array of numbers")
    return array


StoredArray = Annotated[Doubles, PlainValidator(_as_array), PlainSerializer(lambda array: array.tolist())]


class Fitted(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class ModelFile(Fitted):
    FORMAT: ClassVar[str]
    VERSION: ClassVar[int] = 1
    MAKER: ClassVar[str]
    """The command that writes it."""

    def try_out(self) -> None:
        """Use every part once, so that parts which do not fit together raise."""
        raise NotImplementedError

    def save(self, path: Path) -> None:
        with replacing(path) as file:
            json.dump({"format": self.FORMAT, "version": self.VERSION, **self.model_dump()}, file)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Raises `InputError`."""
        try:
            document = json.loads(read_text(path, _MAX_BYTES, "a model file"))
        except (json.JSONDecodeError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != cls.FORMAT:
            raise InputError(f"{path}: is not a whole model file from `{cls.MAKER}`.")
        if type(version := document.get("version")) is int and version > cls.VERSION:
            raise VersionError(version, cls.VERSION, path)
        try:
            model = cls.model_validate(document)
            with np.errstate(all="raise", under="ignore"):
                model.try_out()
        except ValidationError as error:
            raise InputError(f"{path}: is damaged: {' '.join(first_problem(error))}.") from None
        except (ValueError, LookupError, TypeError, ArithmeticError):
            raise InputError(f"{path}: is damaged: its parts do not fit together.") from None
        return model


class Scaling(Fitted):
    """z-scores."""

    mean: StoredArray
    deviation: StoredArray

    @classmethod
    def fit(cls, table: Doubles) -> Self:
        return cls(mean=table.mean(axis=0), deviation=np.where(varies(table), table.std(axis=0), 1))

    def apply(self, table: Doubles) -> Doubles:
        return np.clip((table - self.mean) / self.deviation, -1e9, 1e9)


def varies(table: Doubles) -> Any:
    """Which columns vary by more than their rounding."""
    return table.std(axis=0) > 1e-9 * abs(table).max(axis=0)
