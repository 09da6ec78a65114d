"""Expands a xacro file, in a sourced workspace or in a bare checkout of its package."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import xacro
from xacro import substitution_args

from drpp_ros.errors import InputError

_FORM = "give the file's arguments as `name:=value`, with --xacro-args or in `xacro_args`"


def expand(path: Path, arguments: str) -> str:
    """Return the URDF, given arguments as the `xacro` command takes them."""
    mappings = _parse_arguments(arguments)
    try:
        with _finding_packages_near(path):
            return xacro.process_file(str(path), mappings=mappings).toxml()
    except Exception as error:  # xacro evaluates the file's expressions, which can raise anything.
        raise InputError(f"cannot expand the xacro file {path}: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    """Give xacro's reason and the usual remedy, unless it only wraps a refusal of ours."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, InputError):
        cause = cause.__context__
    return str(cause) if cause else f"{' '.join(str(error).split())}; {_FORM}"


def _parse_arguments(arguments: str) -> dict[str, str]:
    try:
        words = shlex.split(arguments)
    except ValueError as error:
        raise InputError(f"cannot read the xacro arguments {arguments!r}: {error}") from error
    mappings = {}
    for word in words:
        name, sign, value = word.partition(":=")
        if not name or not sign:
            raise InputError(f"a xacro argument must read `name:=value`, not {word!r}")
        mappings[name] = value
    return mappings


@contextmanager
def _finding_packages_near(path: Path) -> Iterator[None]:
    """Let `$(find package)` fall back on the checkout that holds the file."""
    find_installed = substitution_args._eval_find

    def find(package: str) -> str:
        try:
            return find_installed(package)
        except (ImportError, KeyError, OSError):
            return str(_package_in_checkout(path.resolve(), package))

    substitution_args._eval_find = find
    try:
        yield
    finally:
        substitution_args._eval_find = find_installed


def _package_in_checkout(path: Path, package: str) -> Path:
    """Return the package that holds the file, or one beside it, if it has this name."""
    for folder in path.parents:
        manifest = folder / "package.xml"
        if not manifest.is_file():
            continue
        if (ElementTree.parse(manifest).findtext("name") or "").strip() == package:
            return folder
        if (folder.parent / package / "package.xml").is_file():
            return folder.parent / package
    raise InputError(f"the package {package!r} was not found; source the workspace that holds it")
