"""The socket in the state folder, on which a command asks the daemon one question in JSON.

Whoever may write to the socket may ask, so the folder's owner and mode decide who controls the daemon.
"""

import asyncio
import json
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgecm.common.errors import InputError, OperationError
from edgecm.common.log import logger
from edgecm.model.message import Message

_NAME = "control.sock"
_MAX_BYTES = 128 * 2**20  # holds the largest baseline file
_LONGEST_PATH = 100
_PATIENCE_S = 120  # a first start compiles before it saves


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path is limited to about 100 bytes, so a deep folder is reached through a descriptor."""
    if len(os.fsencode(folder / _NAME)) <= _LONGEST_PATH:
        yield str(folder / _NAME)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


async def serve(folder: Path, answer: Callable[[Message], Awaitable[Message]]) -> None:
    """Answer until cancelled. Only the holder of the folder's lock may call this."""

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            try:
                reply = await answer(json.loads(await asyncio.wait_for(reader.readline(), _PATIENCE_S)))
            except (ValueError, RecursionError) as error:
                reply = {"refused": str(error)}
            except (OperationError, OSError) as error:
                reply = {"failed": str(error)}
            writer.write(json.dumps(reply).encode() + b"\n")
            await writer.drain()
        writer.close()

    try:
        (folder / _NAME).unlink(missing_ok=True)
        with _address(folder) as address:
            server = await asyncio.start_unix_server(talk, address, limit=_MAX_BYTES)
    except OSError as error:  # some file systems hold no sockets, and that is no reason to stop watching
        logger.error("`status`, `rebaseline` and `accept` cannot reach this daemon", cause=str(error))
        return
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        with suppress(OSError):
            (folder / _NAME).unlink()


def ask(folder: Path, request: Message) -> Message | None:
    """The daemon's reply, or `None` if none is running. Raises `PermissionError` for another user's."""
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_PATIENCE_S)
        try:
            with _address(folder) as address:
                link.connect(address)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        try:
            link.sendall(json.dumps(request).encode() + b"\n")
            with link.makefile("rb") as stream:
                reply: Message = json.loads(stream.readline())
        except (OSError, ValueError):
            raise OperationError(f"--state-dir {folder}: its daemon did not answer. See its log.") from None
    if "refused" in reply:
        raise InputError(reply["refused"])
    if "failed" in reply:
        raise OperationError(reply["failed"])
    return reply
