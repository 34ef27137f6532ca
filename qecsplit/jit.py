"""numba compilation, with a cache that many ranks and a read-only install can share."""

import contextlib
import fcntl
import functools
import hashlib
import os
import pkgutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
import numba.core.event
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = np.zeros(1)
"""Above 0 while this process compiles, or waits for another that does."""
_lock_files: list[IO[str]] = []
_depth = 0


class _Compilations(numba.core.event.Listener):
    """Tells of the first, since on a new machine they take a while."""

    def __init__(self) -> None:
        self.tell: Callable[[], None] | None = None

    def on_start(self, event: Any) -> None:
        COMPILING[0] += 1
        if self.tell:
            tell, self.tell = self.tell, None
            tell()

    def on_end(self, event: Any) -> None:
        COMPILING[0] -= 1


compilations = _Compilations()
numba.core.event.register("numba:compile", compilations)


@functools.cache
def cache_root() -> Path | None:
    """The first folder that can be written and locked, if any."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir()]):
        root = Path(parent) / f"qecsplit-{os.getuid()}"
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else made will not do.
            if root.stat().st_uid == os.getuid():
                with tempfile.TemporaryFile(dir=root) as probe:
                    fcntl.flock(probe, fcntl.LOCK_EX)
                return root
    return None


def _lock(kind: int) -> None:
    """The old lock goes first, or on a network file system two readers would each wait for the other."""
    COMPILING[0] += 1
    try:
        with contextlib.suppress(OSError):
            for file in _lock_files:
                fcntl.flock(file, fcntl.LOCK_UN)
                fcntl.flock(file, kind)
    finally:
        COMPILING[0] -= 1


@contextlib.contextmanager
def _reading(root: Path) -> Iterator[None]:
    """Any number of processes load at once, but none while one compiles."""
    global _depth
    with contextlib.ExitStack() as stack:
        if not _depth:
            with contextlib.suppress(OSError):  # the folder may have been cleaned away since the start
                _lock_files.append(stack.enter_context((root / "lock").open("a+")))
                stack.callback(_lock_files.clear)
            _lock(fcntl.LOCK_SH)
        _depth += 1
        try:
            yield
        finally:
            _depth -= 1


def _make_optional(cache: Any) -> None:
    """A damaged cache or a full disk then costs a compilation, where numba would end the run."""
    load, save = cache.load_overload, cache.save_overload

    def load_or_forget(*arguments: Any) -> Any:
        """One process compiles what is missing; the others wait and then load its work."""
        if _depth == 1:  # deeper, a caller is being compiled
            with contextlib.suppress(Exception):
                if loaded := load(*arguments):
                    return loaded
            _lock(fcntl.LOCK_EX)
        try:
            return load(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module and of the modules it takes kernels from: numba alone misses changes in a callee."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    sources = {
        value.__module__
        for value in vars(module).values()
        if hasattr(value, "py_func")
        or type(value).__name__ == "_Intrinsic"
        or (isinstance(value, type) and issubclass(value, tuple))
    }
    for source in sorted(sources - {module_name}):
        digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:16]


@functools.cache
def _warn_of_numba(cost: str) -> None:
    warnings.warn(f"numba {numba.__version__} has changed inside, so {cost}; an older numba avoids that", stacklevel=1)


@functools.cache
def _takes(option: str) -> bool:
    """numba would refuse an option that it does not know only at a kernel's first call."""
    with contextlib.suppress(ImportError, AttributeError):
        getattr(pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions"), option)
        return True
    _warn_of_numba("kernels run slower")
    return False


def _cached(function: Function, root: Path, options: dict[str, Any]) -> Any:
    """This reaches into numba. Whatever it finds changed there, it raises."""
    config: Any = numba.config
    folder = root / _fingerprint(function.__module__)
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    finally:
        config.CACHE_DIR = usual
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):  # elsewhere it would outlive a change in a callee
        raise RuntimeError("numba could not make its own folder in the cache")
    _make_optional(dispatcher._cache)
    dispatcher.compile = _reading(root)(dispatcher.compile)
    return dispatcher


def _compile(function: Function, **speedups: Any) -> Function:
    options: dict[str, Any] = {name: value for name, value in speedups.items() if _takes(name)}
    options["error_model"] = "numpy"
    plain = numba.njit(**options)(function)
    if plain is not function and (root := cache_root()):  # NUMBA_DISABLE_JIT leaves a function as it is
        try:
            return cast(Function, _cached(function, root, options))
        except RuntimeError:
            pass
        except (AttributeError, TypeError):
            _warn_of_numba("kernels are compiled anew in every run")
    return cast(Function, plain)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing and returns no array, and so needs no reference counting."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A `kernel` that is merged into its callers, for small functions on the hot path."""
    return _compile(function, _nrt=False, forceinline=True)


def unlocked_kernel(function: Function) -> Function:
    """A `kernel` that runs without Python's lock."""
    return _compile(function, _nrt=False, nogil=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function)
