"""The compiled substep of an arm: found in the cache, or compiled in the background.

CasADi writes the C code, in a process of its own. The library holds the arm's geometry, and takes
every other number as an argument. So one library serves each calibration and each payload.
"""

import ctypes
import hashlib
import math
import os
import pickle
import platform
import shlex
import shutil
import subprocess
import sys
import threading
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from drpp_ros.errors import unknown
from drpp_ros.models.links import TreeJoint

_MODES = ("background", "wait", "off")
_DIGEST_SIZE = hashlib.sha256().digest_size
# The files whose equations or constants end up in a library.
_SOURCES = ["drives", "geared_step", "midpoint_jacobians", "rk4", "servos"]
_SYMBOLIC = "compiler", "expressions", "newton_euler", "servo_step", "substep"
_SOURCES += [f"symbolic/{name}" for name in _SYMBOLIC]
_NICENESS = 5


class Structure(NamedTuple):
    """All that a library depends on: the geometry, and the names and shapes of the constants."""

    command_interface: str
    tree: tuple[TreeJoint, ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def size(self) -> int:
        """How many numbers the constants hold."""
        return sum(math.prod(shape) for _, shape in self.shapes)


class Kernel:
    """Gets the library for one structure. It never raises: without one, the plain path runs.

    Attributes:
        library: It holds the functions `advance` and `jacobians`, once it is there.
        status: `compiled`, or `plain` and why.
    """

    def __init__(self, structure: Structure, mode: str, folder: Path) -> None:
        self.library: ctypes.CDLL | None = None
        self.status = "plain, while it compiles"
        identity = repr((structure, platform.system(), platform.machine(), _sources()))
        self._path = folder / f"substep-{hashlib.sha256(identity.encode()).hexdigest()[:20]}.so"
        if mode == "off":
            self.status = "plain: DRPP_COMPILE is off"
        elif sys.platform != "linux":
            self.status = "plain: compiling needs Linux"
        elif not _has_casadi():
            self.status = "plain: CasADi is not installed"
        elif content := unsealed(self._path):
            self._load(content)
        elif mode == "wait":
            self._compile(structure, 0)
        else:
            threading.Thread(target=self._compile, args=[structure, _NICENESS], daemon=True).start()

    def _compile(self, structure: Structure, niceness: int) -> None:
        arguments = f"{os.getpid()}, {niceness}"
        serve = f"from drpp_ros.models.symbolic.compiler import main; main({arguments})"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
            if not shutil.which(compiler[0]):
                raise OSError(f"there is no C compiler named {compiler[0]}")
            request = pickle.dumps((structure, compiler, self._path))
            command = [sys.executable, "-c", serve]
            done = subprocess.run(command, input=request, capture_output=True, env=environment)
            if not (content := unsealed(self._path)):
                last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise OSError(last_line or f"compiling ended with status {done.returncode}")
        except (OSError, ValueError) as error:
            self.status = f"plain: {error}"
        else:
            self._load(content)

    def _load(self, content: bytes) -> None:
        """Load a copy in memory, so that nothing that happens to the cache can crash it later."""
        try:
            descriptor = os.memfd_create(self._path.name)
            with os.fdopen(descriptor, "wb", closefd=False) as file:
                file.write(content)
            # A call takes microseconds, so it keeps the interpreter's lock.
            self.library = ctypes.PyDLL(f"/proc/self/fd/{descriptor}")
            self.status = "compiled"
        except OSError as error:
            self.status = f"plain: {error}"


def kernel_for(structure: Structure) -> Kernel:
    """Return the kernel that all arms of this structure share."""
    mode = os.environ.get("DRPP_COMPILE") or _MODES[0]
    if mode not in _MODES:
        raise unknown("DRPP_COMPILE", mode, _MODES)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return _shared_kernel(structure, mode, Path(home).absolute() / "drpp_ros")


def sealed(library: bytes) -> bytes:
    """Append a checksum, since the loader would crash on a damaged library."""
    return library + hashlib.sha256(library).digest()


def unsealed(path: Path) -> bytes | None:
    """Return the library in a file, unless that is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    library = content[:-_DIGEST_SIZE]
    return library if sealed(library) == content else None


_shared_kernel = cache(Kernel)


def _has_casadi() -> bool:
    """Tell without importing it, which is slow."""
    try:
        return find_spec("casadi") is not None
    except ImportError:
        return False


@cache
def _sources() -> list[bytes]:
    folder = Path(__file__).parent
    return [hashlib.sha256((folder / f"{name}.py").read_bytes()).digest() for name in _SOURCES]
