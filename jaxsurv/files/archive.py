"""The container of a saved fit: a ZIP archive of one JSON description and some ``.npy`` arrays."""

import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import limits
from ..errors import DataError

FORMAT, VERSION = "jaxsurv fit", 7
_DESCRIPTION = "fit.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


def write_archive(path: Path, description: dict[str, Any], arrays: list[np.ndarray]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | description, allow_nan=False).encode()
    _require_size(len(text), len(text) + sum(each.nbytes + 256 for each in arrays), "This fit")
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_DESCRIPTION, "w") as entry:
            entry.write(text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as entry:
                np.lib.format.write_array(entry, array, version=(1, 0), allow_pickle=False)


def read_archive(path: Path) -> tuple[dict[str, Any], list[np.ndarray]]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive)
        except DataError:
            raise
        except (*_DAMAGE, OSError) as problem:
            raise DataError(f"It is damaged, or is no saved fit ({problem}).") from problem


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of ``path`` only once it is whole."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path.name!r}: there is no folder {str(path.parent)!r}.")
    if path.exists() and not path.is_file():
        raise IsADirectoryError(f"Cannot write {str(path)!r}: it is no regular file.")
    partial = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            if path.exists():
                partial.chmod(path.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(archive: zipfile.ZipFile) -> tuple[dict[str, Any], list[np.ndarray]]:
    entries = archive.infolist()
    _require_size(archive.getinfo(_DESCRIPTION).file_size, sum(each.file_size for each in entries), "It")
    # Only with this method does zipfile stop unpacking at the size that an entry states.
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in entries):
        raise ValueError("an unknown compression")
    with archive.open(_DESCRIPTION) as entry:
        description = json.loads(entry.read(archive.getinfo(_DESCRIPTION).file_size))
    if not (isinstance(description, dict) and description.get("format") == FORMAT):
        raise ValueError("it has another description")
    if not isinstance(version := description["version"], int) or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise DataError(
            f"It is in format version {version}, and this jaxsurv reads up to {VERSION}. Upgrade jaxsurv."
        )
    return description, [_read_array(archive, f"{number}.npy") for number in range(len(entries) - 1)]


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
        if (
            dtype.kind not in "biufmM"
            or math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - entry.tell()
        ):
            raise ValueError(f"{name} is no array of numbers of its stated size")
        entry.seek(0)
        return np.lib.format.read_array(entry, allow_pickle=False)


def _require_size(description: int, total: int, subject: str) -> None:
    for size, limit, what in (
        (total, limits.SAVED_BYTES, ""),
        (description, limits.DESCRIPTION_BYTES, " of text"),
    ):
        if size > limit:
            raise DataError(
                f"{subject} unpacks to {size / 2**30:,.1f} GiB{what}; the limit is {limit / 2**30:g} GiB."
            )
