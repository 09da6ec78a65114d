"""Where the package's own files are, and how it reads and writes the user's."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from drpp_ros.errors import DrppError, InputError

_BYTE_ORDER_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}


def share_directory() -> Path:
    """Return the folder that holds `config/`: the checkout, or an installed `share/drpp_ros`."""
    for parent in Path(__file__).resolve().parents[1:]:
        for candidate in (parent, parent / "share" / "drpp_ros"):
            if (candidate / "config" / "arm.urdf").is_file():
                return candidate
    raise DrppError("the installation has no share/drpp_ros folder; install the package again")


def user_path(text: str | Path) -> Path:
    """Expand a leading `~`. One that names no user is part of the file's name."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def read_text(path: Path, max_bytes: int) -> str:
    """Read a small text file in UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > max_bytes
            raw = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if too_large or len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 10**6} MB")
    try:
        return raw.decode(detect_encoding(raw))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text in a known encoding; save it as UTF-8") from error


def detect_encoding(raw: bytes) -> str:
    """Name the encoding of some text. The first four bytes are enough for UTF-16 and UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    starts_with_one_wide_character = raw[:2].count(0) == 1
    if starts_with_one_wide_character:
        return "utf-16-le" if raw[0] else "utf-16-be"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete and on disk."""
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        if target.exists() and not target.is_file():
            raise DrppError(f"cannot write {path}: it exists, and is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, partial)
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise DrppError(f"cannot write {path}: {error.strerror}") from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: object) -> None:
    """Write indented JSON atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def refuse_to_overwrite(output: Path, *inputs: Path, flag: str = "--out") -> None:
    """Raise if an output would take the place of one of the inputs."""
    if output.resolve() in [each.resolve() for each in inputs]:
        raise InputError(f"{flag} {output} is one of the inputs; choose another name")
