"""Compiles a substep into a shared library. It runs in a process of its own."""

import fcntl
import os
import pickle
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import casadi

from drpp_ros.files import atomic_write
from drpp_ros.models.kernel import Structure, sealed, unsealed
from drpp_ros.models.symbolic.servo_step import servo_functions
from drpp_ros.models.symbolic.substep import SymbolicStepper
from drpp_ros.processes import end_with_parent

_FLAGS = "-O1", "-fno-math-errno", "-pipe", "-fPIC", "-shared"


def main(parent: int, niceness: int) -> None:
    """Read a `Structure`, a compiler's command and a path from standard input, and write there."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, _end_with_the_compiler)
    end_with_parent()
    if os.getppid() != parent:
        return
    os.nice(niceness)
    structure, compiler, path = pickle.load(sys.stdin.buffer)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Another process may be at the same work.
        if not unsealed(path):
            library = _compile(structure, compiler)
            with atomic_write(path) as file:
                file.write(sealed(library))


def _compile(structure: Structure, compiler: list[str]) -> bytes:
    generator = casadi.CodeGenerator("substep")
    if structure.command_interface == "effort":
        functions = SymbolicStepper(structure).functions()
    else:
        functions = servo_functions(structure)
    for function in functions:
        generator.add(function)
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "substep.so"
        command = [*compiler, *_FLAGS, "-x", "c", "-", "-o", str(library), "-lm"]
        done = subprocess.run(command, input=generator.dump(), capture_output=True, text=True)
        if done.returncode:
            reason = done.stderr.strip().partition("\n")[0] or f"status {done.returncode}"
            sys.exit(f"{shlex.join(compiler)} failed: {reason}")
        return library.read_bytes()


def _end_with_the_compiler(*_: object) -> None:
    """Pass the signal on to the process group that `main` made."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(os.getpid(), signal.SIGTERM)
    sys.exit("it was stopped")
