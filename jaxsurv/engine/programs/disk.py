"""A folder of compiled programs. Nothing that goes wrong with it costs more than time."""

import hashlib
import logging
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from ...errors import warn

SETTING = "JAXSURV_CACHE"
_OFF = ("off", "0", "false", "no")
_KEPT, _UNFINISHED = ".jaxsurv-program", ".jaxsurv-partial"
_MOST_BYTES = 2**29
# No writer takes so long, so it has died.
_ABANDONED_SECONDS = 3600
# Compiling less than this takes about as long as reading a file.
_WORTH_KEEPING_SECONDS = 0.02
_chosen: Path | None = None
_is_suspended = False


def cache_compilations(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs in this folder from now on, your own JAX functions' too, and return it.

    jaxsurv's own are kept without this call. It also turns on JAX's persistent cache for this process, unless
    that is in remote storage. By default the folder is ``$JAXSURV_CACHE``, the one that JAX already has, or
    ``jaxsurv`` in ``$XDG_CACHE_HOME`` or ``~/.cache``. Its files are run as code, so a folder that others can
    write to is not used. They can be deleted at any time.
    """
    global _chosen
    if folder and _is_address(folder):
        raise ValueError(
            f"{os.fspath(folder)!r} is no local folder. For remote storage, give that address to JAX as "
            "jax_compilation_cache_dir."
        )
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    is_remote = bool(of_jax) and _is_address(of_jax)
    path = Path(folder or _named() or (not is_remote and of_jax) or _usual()).expanduser()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write to {str(path)!r}, so compiled programs cannot be kept there.")
    if not _is_private(path.stat()):
        warn(_why_unused(path))
    _chosen = path.absolute()
    if usable_folder() and not is_remote:
        jax.config.update("jax_compilation_cache_dir", str(_chosen))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING_SECONDS)
        # JAX reads the folder's name only once.
        compilation_cache.reset_cache()
    return path


@contextmanager
def suspended() -> Iterator[None]:
    """JAX's own cache too, so this is for a program that has the process to itself."""
    global _is_suspended
    before = _is_suspended, jax.config.values["jax_enable_compilation_cache"]
    _is_suspended = True
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        _is_suspended = before[0]
        jax.config.update("jax_enable_compilation_cache", before[1])
        compilation_cache.reset_cache()


def usable_folder() -> Path | None:
    # Where owners cannot be checked, the user must vouch for a folder.
    is_vouched = hasattr(os, "geteuid") or _chosen or _named()
    if _is_suspended or os.environ.get(SETTING, "").strip().lower() in _OFF or not is_vouched:
        return None
    with suppress(OSError, RuntimeError):
        path = _chosen or Path(_named() or _usual()).expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
        if _chosen is None:
            _tell_once(_why_unused(path))
    return None


def read(folder: Path, key: str) -> bytes | None:
    """Nothing for an entry that is missing, damaged or another's."""
    with suppress(OSError):
        path = folder / (key + _KEPT)
        # Opening a pipe would wait for a writer.
        with open(
            os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)), "rb"
        ) as file:
            # The open file is asked, since its name could be given to another.
            if not (stat.S_ISREG((facts := os.fstat(file.fileno())).st_mode) and _is_private(facts)):
                return None
            seal, content = file.read(hashlib.sha256().digest_size), file.read()
        if seal == _seal(key, content):
            with suppress(OSError):
                os.utime(path)
            return content
    return None


def write(folder: Path, key: str, content: bytes) -> None:
    """Beside the target and then renamed, so that no other process sees half of it."""
    with suppress(OSError):
        _make_room(folder, len(content))
        handle, name = tempfile.mkstemp(_UNFINISHED, dir=folder)
        try:
            with open(handle, "wb") as file:
                file.writelines([_seal(key, content), content])
            os.replace(name, folder / (key + _KEPT))
        finally:
            Path(name).unlink(missing_ok=True)


def _make_room(folder: Path, needed: int) -> None:
    """Those that have gone unused for longest are deleted. Files of other kinds are left alone."""
    kept = []
    for path in folder.iterdir():
        # Another process may be at the same work.
        with suppress(OSError):
            if path.suffix == _KEPT:
                kept.append(((facts := path.stat()).st_mtime, facts.st_size, path))
            elif path.suffix == _UNFINISHED and path.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                path.unlink()
    for _, size, path in sorted(kept, reverse=True):
        if (needed := needed + size) > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(facts: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return True
    return facts.st_uid == os.geteuid() and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _why_unused(path: Path) -> str:
    return (
        f"Others can write to {str(path)!r}, so compiled programs are not kept there. Name a folder of your "
        "own, or make it private with chmod go-w."
    )


@cache
def _tell_once(message: str) -> None:
    """Not as a warning, which a filter could turn into the failure of a fit."""
    logging.getLogger("jaxsurv").warning(message)


def _named() -> str | None:
    given = os.environ.get(SETTING, "").strip()
    return None if given.lower() in (*_OFF, "", "on", "1", "true", "yes") or _is_address(given) else given


def _usual() -> Path:
    # A relative path there is to be ignored, by the XDG specification.
    given = Path(os.environ.get("XDG_CACHE_HOME", "")).expanduser()
    return (given if given.is_absolute() else Path.home() / ".cache") / "jaxsurv"


def _is_address(folder: str | os.PathLike[str]) -> bool:
    """`Path` has taken one of the two slashes."""
    scheme, slash, _ = os.fspath(folder).partition(":/")
    return bool(slash) and len(scheme) > 1 and scheme.isalnum()
