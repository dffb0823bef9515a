"""Process-wide JAX settings. Only the command line and Dask workers apply them."""

import atexit
import ctypes
import functools
import gc
import os
import platform
import stat
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax
import platformdirs
from jax._src import compilation_cache

from jgt.progress import say_once

T = TypeVar("T")

_VARIABLE, _OPTION = "JAX_COMPILATION_CACHE_DIR", "jax_compilation_cache_dir"
# From malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def cache_folder() -> Path | None:
    """For all that only saves time, and may be deleted. None where it cannot be kept private.

    Compiled kernels are run as they are found, so whoever can write there can run code as us.
    """
    named = os.environ.get(_VARIABLE, "")
    folder = Path(named) if named and "://" not in named else platformdirs.user_cache_path("jgt")
    try:
        folder = Path(os.path.realpath(folder))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (problem := _exposure(folder)):
            if folder.stat().st_mode & 0o077:
                folder.chmod(0o700)
            return folder
    except OSError as error:
        problem = f"it cannot be made private ({error.strerror})"
    say_once(
        f"The cache {folder} is not used, since {problem}. To save time, set {_VARIABLE} to a new "
        "folder of your own."
    )
    return None


def _exposure(folder: Path) -> str | None:
    """How others could put files there. Windows has no such owners and modes to go by."""
    if not hasattr(os, "geteuid"):
        return None
    if folder.stat().st_uid != os.geteuid():
        return "another user owns it"
    if folder.stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return "others can write to it"
    for parent in folder.parents:
        # In a sticky folder, such as /tmp, only an entry's owner can replace it.
        if parent.stat().st_mode & (stat.S_IWOTH | stat.S_ISVTX) == stat.S_IWOTH:
            return f"anyone can replace what is in {parent}"
    return None


def use_compile_cache() -> None:
    """Compiling costs more than running at the paper's sizes, so even short compiles are kept."""
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A cache that is unwritable or damaged only costs time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    named = os.environ.get(_VARIABLE)
    if named is not None and (not named or "://" in named):
        # JAX's own ways to ask for no cache, and for one in a bucket.
        return
    folder = cache_folder()
    if jax.config.values[_OPTION] != (wanted := folder and str(folder)):
        jax.config.update(_OPTION, wanted)
        compilation_cache.reset_cache()
    _replace_damaged_entries()


@functools.cache
def _replace_damaged_entries() -> None:
    """JAX writes an entry in place and never overwrites one, so a kill can spoil it for good.

    It has no public hook that names the entry that it failed to read.
    """
    if read := getattr(compilation_cache, "get_executable_and_time", None):
        compilation_cache.get_executable_and_time = _deleting_on_failure(read)


def _deleting_on_failure(read: Callable[..., T]) -> Callable[..., T]:
    def read_or_delete(cache_key: str, *args: object, **options: object) -> T:
        try:
            return read(cache_key, *args, **options)
        except Exception:
            entry = Path(jax.config.values[_OPTION], f"{cache_key}-cache")
            try:
                entry.unlink(missing_ok=True)
            except OSError as error:
                say_once(f"The cache {entry.parent} is damaged ({error.strerror}); delete it.")
            # JAX now compiles, and stores the result.
            raise

    return read_or_delete


def run_in_calling_thread() -> None:
    """Each core has its own thread, and needs no hand-over to JAX's. Call before JAX runs."""
    jax.config.update("jax_cpu_enable_async_dispatch", False)


@functools.cache
def collect_garbage_rarely() -> None:
    """Tracing and drawing make many objects that stay, which Python would search again and again.

    It would also search them all on its way out.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """For a large kernel that is called many times, on the main thread.

    The C library of Linux would hand its arrays back after each call, and the system would clear
    them page by page for the next.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, -1)
