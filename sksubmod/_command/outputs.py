"""Put outputs in place whole or not at all, and never over an input."""

import os
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO

from sksubmod._command.formats import STANDARD_STREAM, Mistake

Writer = Callable[[IO[bytes]], object]


class WriteFailed(Exception):
    """The system did not take an output, as when the disk is full."""


def check_outputs(outputs: Mapping[str, str], inputs: Sequence[str]) -> None:
    """Refuse, before any work, each flag's path that cannot or must not be written."""
    input_files = {_identity(path, sys.stdin) for path in inputs} - {None}
    flags_by_file: dict[object, str] = {}
    for flag, path in outputs.items():
        identity = _identity(path, sys.stdout)
        if identity in input_files:
            where = "Standard output" if path == STANDARD_STREAM else f"{flag} {path}"
            raise Mistake(
                f"{where} is also an input, which is never written over. Name a new file."
            )

        other_flag = flags_by_file.setdefault(identity or os.path.realpath(path), flag)
        if other_flag != flag:
            where = "standard output" if path == STANDARD_STREAM else path
            raise Mistake(f"{other_flag} and {flag} both go to {where}. Give each its own file.")
        if path != STANDARD_STREAM:
            _check_writable(flag, path)


def _identity(path: str, stream: IO[str]) -> tuple[int, int] | None:
    """Return what tells a regular file under any of its names; None if there is no such file."""
    try:
        status = os.fstat(stream.fileno()) if path == STANDARD_STREAM else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_dev, status.st_ino


def _check_writable(flag: str, path: str) -> None:
    if os.path.isdir(path) or not os.path.basename(path):
        raise Mistake(f"{flag} takes the name of a file, and {path!r} is a folder.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise Mistake(f"{flag} {path} is read-only. Name another file.")
    if _is_stream(path):
        return

    folder = os.path.dirname(path)
    if folder and not os.path.isdir(folder):
        raise Mistake(f"{flag} {path} cannot be written, as there is no folder {folder}.")
    try:
        with suppress(FileNotFoundError):
            os.stat(path)  # fails on a name that is too long
        draft = _draft_path(path)
        open(draft, "xb").close()
        os.remove(draft)
    except OSError as error:
        raise Mistake(f"{flag} {path} cannot be written: {error.strerror}.") from error


def _is_stream(path: str) -> bool:
    """Return whether the path is a pipe or a device, which must be written and not replaced."""
    if path in (STANDARD_STREAM, "/dev/stdout", "/dev/stderr"):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def _draft_path(path: str) -> str:
    """Return a new name in the folder of the file, since only there is renaming atomic."""
    folder = os.path.dirname(os.path.realpath(path))
    return os.path.join(folder, f".sksubmod-{secrets.token_hex(6)}.part")


def write_outputs(writers: Mapping[str, Writer]) -> None:
    """Call each path's writer. No file takes its name until all of them are complete."""
    drafts = {path: _draft_path(path) for path in writers if not _is_stream(path)}
    path = ""
    try:
        for path, draft in drafts.items():
            with open(draft, "xb") as file:
                if os.path.exists(path):
                    shutil.copymode(path, draft)
                writers[path](file)
                file.flush()
                os.fsync(file.fileno())

        for path in writers:
            if path not in drafts:
                _write_stream(path, writers[path])
        for path, draft in drafts.items():
            os.replace(draft, os.path.realpath(path))
    except OSError as error:
        where = "standard output" if path == STANDARD_STREAM else path
        raise WriteFailed(f"Cannot write {where}: {error.strerror or error}.") from error
    finally:
        for draft in drafts.values():
            with suppress(FileNotFoundError):
                os.remove(draft)


def _write_stream(path: str, write: Writer) -> None:
    """Write to a pipe or a device. A reader that has seen enough, such as `head`, is no error."""
    with suppress(BrokenPipeError):
        if path != STANDARD_STREAM:
            with open(path, "ab") as stream:
                write(stream)
            return

        try:
            write(sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except OSError:
            discard(sys.stdout)
            raise


def discard(stream: IO[str]) -> None:
    """Send what is left of a broken stream nowhere, or Python fails on it again as it exits."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
