"""CURVE keys, in ZeroMQ's certificate files, and the list of those that a collector allows."""

import os
import re
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

import zmq
from zmq.utils import z85

from edgecm.common.errors import InputError, VersionError
from edgecm.common.files import read_text
from edgecm.common.log import logger
from edgecm.wire.fields import checked_name

_VERSION = 1
_MAX_KEY_FILE_BYTES, _MAX_LIST_BYTES = 2**16, 2**23
_RELOAD_S = 1
PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"

KeyFile = Annotated[Path, "FILE"]
PublicKey = Annotated[str, "FILE|KEY"]


def _is_key(text: str) -> bool:
    try:
        return len(text) == 40 and len(z85.decode(text)) == 32
    except (KeyError, ValueError, struct.error):
        return False


@dataclass(frozen=True)
class KeyPair:
    """Both keys are in ZeroMQ's Z85 text."""

    public: str
    secret: str = field(repr=False)

    @classmethod
    def new(cls) -> Self:
        while True:
            public, secret = (key.decode() for key in zmq.curve_keypair())
            if public[0].isalnum():  # so that it can pass for no comment, flag or formula
                return cls(public, secret)

    @classmethod
    def read(cls, path: Path, flag: str) -> Self:
        keys = _certificate(path, flag)
        if "secret" not in keys:
            raise InputError(f"{flag} {path}: holds no secret key. Give the {SECRET_SUFFIX} file.")
        if zmq.curve_public(keys["secret"].encode()).decode() != keys["public"]:
            raise InputError(f"{flag} {path}: is damaged, for its two keys are no pair.")
        return cls(keys["public"], keys["secret"])

    def write(self, stem: Path) -> tuple[Path, Path]:
        """Write the public and the secret file, and return their paths. Nothing is overwritten."""
        public, secret = (stem.with_name(stem.name + suffix) for suffix in (PUBLIC_SUFFIX, SECRET_SUFFIX))
        for path in (secret, public):
            if path.is_symlink() or path.exists():
                raise InputError(f"{path}: exists, and a key is never overwritten. Choose another --out.")
        shared = f'metadata\n    version = "{_VERSION}"\ncurve\n    public-key = "{self.public}"\n'
        try:
            stem.parent.mkdir(parents=True, exist_ok=True)
            _create(secret, 0o600, f'# Keep this file secret.\n{shared}    secret-key = "{self.secret}"\n')
            _create(public, 0o644, f"# This public key may be handed out.\n{shared}")
        except OSError as error:
            raise InputError(f"--out {stem}: cannot be written ({error.strerror}).") from None
        return public, secret


def _create(path: Path, mode: int, text: str) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _certificate(path: Path, flag: str) -> dict[str, str]:
    try:
        text = read_text(path, _MAX_KEY_FILE_BYTES, "a key file")
    except InputError as error:
        raise InputError(f"{flag} {error}") from None
    values = dict(re.findall(r"""^\s*([\w-]+)\s*=\s*["']?([^\s"']*)""", text, re.MULTILINE))
    if (version := values.get("version", "")).isdecimal() and int(version[:9]) > _VERSION:
        raise VersionError(int(version[:9]), _VERSION, f"{flag} {path}")
    keys = {kind: values[f"{kind}-key"] for kind in ("public", "secret") if f"{kind}-key" in values}
    if "public" not in keys or not all(map(_is_key, keys.values())):
        raise InputError(f"{flag} {path}: is not a key file, or is damaged. Make one with `edgecm keygen`.")
    return keys


def public_key(text: str, flag: str) -> str:
    """The key that `text` is, or that the file of that name holds."""
    if _is_key(text) and not (text.endswith((PUBLIC_SUFFIX, SECRET_SUFFIX)) or os.path.lexists(text)):
        return text
    return _certificate(Path(text), flag)["public"]


class AllowedKeys:
    """A file with a public key and an asset's name on each line. It is read again whenever it changes.

    Raises:
        InputError: for a bad line at the start. Later, such a line is logged and allows nothing, so that
            a slip of the hand neither locks the fleet out nor keeps a revoked key alive.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._text = self._read()
        self._assets = self._parse(self._text, _refuse)
        self._check_at, self._is_readable = time.monotonic() + _RELOAD_S, True

    def __len__(self) -> int:
        return len(self._assets)

    @property
    def assets(self) -> frozenset[str]:
        return frozenset().union(*self._assets.values())

    def assets_of(self, key: str) -> frozenset[str]:
        """Those that `key` may speak for; none if it is unknown."""
        self.refresh()
        return self._assets.get(key, frozenset())

    def refresh(self) -> None:
        with self._lock:
            if time.monotonic() < self._check_at:
                return
            self._check_at = time.monotonic() + _RELOAD_S
            try:
                text = self._read()
            except InputError as error:
                if self._is_readable:
                    logger.error("the allowed keys stay as they were", cause=str(error))
                self._is_readable = False
                return
            self._is_readable = True
            if text != self._text:
                self._text = text
                self._assets = self._parse(text, lambda cause: logger.error("line left out", cause=cause))
                logger.info("allowed keys reloaded", keys=len(self))

    def _read(self) -> str:
        return read_text(self._path, _MAX_LIST_BYTES, "a list of allowed keys")

    def _parse(self, text: str, on_bad_line: Callable[[str], object]) -> dict[str, frozenset[str]]:
        assets: dict[str, frozenset[str]] = {}
        for number, line in enumerate(text.split("\n"), 1):
            key, asset = [*line.strip().split(maxsplit=1), "", ""][:2]
            if not key or (key.startswith("#") and not _is_key(key)):
                continue
            try:
                if not _is_key(key):
                    raise ValueError
                assets[key] = assets.get(key, frozenset()) | {checked_name(asset)}
            except ValueError:
                on_bad_line(
                    f"{self._path}, line {number}: should be a public key of 40 characters, a space and "
                    "the asset's name, as `edgecm keygen --asset` prints it."
                )
        return assets


def _refuse(cause: str) -> None:
    raise InputError(cause)
