"""A place for Numba's compiled kernels, where neither the package nor the home folder can be written."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from emadj.errors import warn


def ensure_kernel_cache() -> None:
    """Numba tries these same places in turn, and raises an error on import if none will do."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home raises for a user without a home
    own = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": home / "Library" / "Caches"}.get(
        sys.platform, os.environ.get("XDG_CACHE_HOME") or home / ".cache"
    )
    places = (os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__", own)
    if any(place and _can_write(Path(place)) for place in places):
        return
    # The cache holds code, so it must be a new folder that no other user could have prepared.
    folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="emadj-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()
    warn(
        "neither the installation nor the home folder can be written, so kernels are compiled on every run; "
        "set NUMBA_CACHE_DIR to a folder of your own"
    )


def _can_write(folder: Path) -> bool:
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    return os.access(nearest, os.W_OK) and nearest.is_dir()
