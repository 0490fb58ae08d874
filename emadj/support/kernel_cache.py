"""The store of Numba's compiled kernels.

Numba's own store looks only at the file in which a kernel stands, so it keeps a kernel whose helpers or
constants in other files have changed. It also loads a damaged file, which can crash the process.
"""

import atexit
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from emadj.errors import warn

_IMPORT = re.compile(rb"^[ \t]*(?:from|import) +([\w.]+)(?: +import +(\([^)]*|.*))?", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(cache=True, **options)`, for which any change of a source or a version compiles anew."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            _ensure_folder()
            dispatcher._cache = _KernelCache(function)
        return dispatcher

    return decorate


class _KernelCache(FunctionCache):
    """Numba's cache of one function, with its files replaced by `_KernelFiles`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = re.sub("[<>]", "", f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}")
        stem = f"{name}.{sys.implementation.cache_tag}"
        self._cache_file = _KernelFiles(Path(self.cache_path), stem, _sources_digest(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """As Numba's, which first imports all that it can compile. Running needs only its memory manager."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _KernelFiles:
    """A file with a checksum for each signature of a kernel. With no index, processes cannot mix them up."""

    def __init__(self, folder: Path, stem: str, sources: str) -> None:
        self._folder, self._stem, self._sources = folder, stem, sources

    def load(self, key: object) -> object:
        """The kernel, or None if it has to be compiled."""
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        stored_key, kernel = pickle.loads(content)
        return kernel if stored_key == key else None

    def save(self, key: object, kernel: object) -> None:
        """Store a compiled kernel with its checksum, and delete those from other sources."""
        self.flush(keep=self._sources)
        content, path = dumps((key, kernel)), self._path(key)
        scratch = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(path)
        except OSError:  # a full disk costs only another compilation
            with suppress(OSError):
                scratch.unlink()

    def flush(self, keep: str | None = None) -> None:
        """Delete the kernel's files, but for those that were compiled from the sources `keep`."""
        for path in self._folder.glob(f"{self._stem}.*"):
            if not path.name.startswith(f"{self._stem}.{keep}"):
                with suppress(OSError):
                    path.unlink()

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._stem}.{self._sources}{_digest(repr(key).encode())}.nbc"


@cache
def _sources_digest(module: str) -> str:
    """A digest of the versions, and of a module with all of its package that it imports, directly or not."""
    digests: dict[str, str] = {}
    pending = [module]
    while pending:
        if (name := pending.pop()) not in digests:
            digests[name], imported = _read(name)
            pending += imported
    return _digest(repr((_versions(), sorted(digests.items()))).encode())


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """The digest of a module's text, and the modules of its own package that it imports."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__file__ or "").parents[1]
    text = path.read_bytes() if (path := _path_of(root, module)) else b""
    names = []
    for origin, imported in _IMPORT.findall(text):
        if origin.partition(b".")[0] == package.encode():
            names.append(origin.decode())
            if (
                path := _path_of(root, names[-1])
            ) and path.stem == "__init__":  # it may import modules from it
                names += [f"{origin.decode()}.{member.decode()}" for member in re.findall(rb"\w+", imported)]
    return _digest(text), names


@cache
def _path_of(root: Path, name: str) -> Path | None:
    """The file of a module or a package; None for any other name."""
    stem = root.joinpath(*name.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


@cache
def _versions() -> tuple[str, ...]:
    return version("emadj"), numba.__version__, llvmlite.__version__


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@cache
def _ensure_folder() -> None:
    """Give Numba a temporary folder if none of its usual places can be written, where it would raise an
    error.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home raises for a user without a home
    users = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": home / "Library" / "Caches"}.get(
        sys.platform, os.environ.get("XDG_CACHE_HOME") or home / ".cache"
    )
    places = (os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__", users)
    if any(place and _can_write(Path(place)) for place in places):
        return
    # The cache holds code, so it must be a new folder that no other user could have prepared.
    folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="emadj-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    numba.config.reload_config()
    warn(
        "neither the installation nor the home folder can be written, so kernels are compiled on every run; "
        "set NUMBA_CACHE_DIR to a folder of your own"
    )


def _can_write(folder: Path) -> bool:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    return os.access(nearest, os.W_OK) and nearest.is_dir()
