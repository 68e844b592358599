"""Keep compiled programs on disk, so that another process need not compile them again."""

import os
from pathlib import Path

import jax

# Compiling less than this takes about as long as reading a file.
_WORTH_KEEPING_SECONDS = 0.02


def cache_compilations(folder: str | os.PathLike[str] | None = None) -> Path:
    """Turn on JAX's persistent cache for this process, before the first fit, and return its folder.

    By default that is the one that JAX already has, or ``jaxsurv`` in ``$XDG_CACHE_HOME`` or ``~/.cache``.
    Its files are run as code, so nobody else may be able to write there. They can be deleted at any time.
    """
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jaxsurv")
    path = Path(folder or jax.config.values["jax_compilation_cache_dir"] or usual).expanduser()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write to {str(path)!r}, so compiled programs cannot be kept there.")
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING_SECONDS)
    return path
