"""Telling a damaged SQLite file, or a damaged value in one, from an intact one."""

import sqlite3
import zlib

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)
_BAD_SECTOR = (sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_SHORT_READ, sqlite3.SQLITE_IOERR_CORRUPTFS)

# SQLite quotes a damaged schema in its message, which then need not be UTF-8.
READ_ERRORS = (sqlite3.Error, UnicodeDecodeError)


def is_damage(error: Exception) -> bool:
    """As opposed to a full disk, a lock or a missing permission, which say nothing against the file."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
    return isinstance(error, READ_ERRORS) and (code & 0xFF in _DAMAGE or code in _BAD_SECTOR)


def checksum_of(value: bytes) -> int:
    return zlib.crc32(value)


def is_intact(value: object, checksum: object) -> bool:
    """SQLite notices a broken page, but not a changed byte inside a value."""
    return isinstance(value, bytes) and checksum_of(value) == checksum
