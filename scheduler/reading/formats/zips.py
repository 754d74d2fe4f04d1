"""Zips, opened within the limits."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MEGABYTE, MOST_UNPACKED_BYTES


@contextmanager
def open_zip(name: str, content: bytes, most_bytes: int = MOST_UNPACKED_BYTES) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                message = f"It unpacks to more than {most_bytes // MEGABYTE} MB. Keep only the case's tables in it."
                raise InputError([InputProblem(message, name)])
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError([damaged(name, error)]) from error


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return the member's bytes, but never more than its declared size, whatever is really in it."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it uses an unusual compression")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def damaged(name: str, error: BaseException) -> InputProblem:
    return InputProblem(f"The file cannot be opened ({error}). Save it again, without a password.", name)
