"""Reads a file of bounded size, and text in the encoding that it was saved in."""

from __future__ import annotations

import codecs
import io
import re
import stat
import zipfile
from pathlib import Path

from hub_mosaik.errors import InputError

MAX_FILE_MB = 500
"""For a series or a grid, also once it is unpacked."""

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_MIXED = "utf-8 and cp1252"
_UTF_8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]")


def read_bytes(path: Path, limit_mb: int = MAX_FILE_MB) -> bytes:
    try:
        status = path.stat()
        # A pipe or a device has no size, and may never end.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'no ordinary file'}")
        check_size(path.name, status.st_size, limit_mb)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r} is no path: {error}") from error


def check_size(name: str, size_bytes: int, limit_mb: int = MAX_FILE_MB) -> None:
    if size_bytes > limit_mb * 1e6:
        raise InputError(f"{name} has {size_bytes / 1e6:,.0f} MB; the limit is {limit_mb} MB")


def check_workbook(data: bytes, name: str) -> None:
    """Refuse what is no .xlsx file, or would unpack to more than a file may hold."""
    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name} is damaged, or no Excel workbook: {error}") from error
    if not any(entry.filename.startswith("xl/") for entry in entries):
        raise InputError(f"{name} is an archive but no Excel workbook; unpack it, or save it as .xlsx")
    check_size(f"{name}, unpacked,", sum(entry.file_size for entry in entries))


def read_text(path: Path, limit_mb: int = MAX_FILE_MB) -> str:
    return decode(read_bytes(path, limit_mb), path.name)[0]


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with LF for its line ends, and its encoding."""
    for candidate in [encoding] if encoding else _likely_encodings(data):
        try:
            text = _decode_mixed(data) if candidate == _MIXED else data.decode(candidate)
        except LookupError:
            raise InputError(f"'{candidate}' is no text encoding; write one such as cp1250") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            # Ctrl-Z ends the files of old Windows programs.
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), candidate
    raise InputError(f"{name} is not a text file in {encoding or 'a known encoding'}; save it as UTF-8 text")


def _likely_encodings(data: bytes) -> list[str]:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return [encoding]
    # Without its mark, UTF-16 shows by the zero in every other byte of digits and Latin letters.
    head = data[:4000]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.6 * len(half):
            return [encoding]
    return ["utf-8", *([_MIXED] if _UTF_8_LETTER.search(data) else []), "cp1252", "latin-1"]


def _decode_mixed(data: bytes) -> str:
    """UTF-8 into which a program has written some letters of Windows-1252."""
    text = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)
