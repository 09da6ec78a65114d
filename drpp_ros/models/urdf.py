"""From a path to the text of a URDF: `package://`, xacro, encodings and size limits."""

import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

from drpp_ros.errors import InputError
from drpp_ros.files import read_text, share_directory, user_path

MAX_URDF_BYTES = 5_000_000
_XACRO_REMEDY = "give the file's arguments as `name:=value`, with --xacro-args or in `xacro_args`"


def resolve(location: str) -> Path:
    """Return the file that a path, a `file://` or a `package://` address names."""
    if not location.startswith("package://"):
        return user_path(location.removeprefix("file://"))
    package, _, rest = location.removeprefix("package://").partition("/")
    if package == "drpp_ros":
        return share_directory() / rest
    try:
        from ament_index_python.packages import get_package_share_directory

        return Path(get_package_share_directory(package)) / rest
    except (ImportError, KeyError, OSError, ValueError) as error:
        for folder in sys.path:  # Where pip puts descriptions such as example-robot-data.
            if package and (share := Path(folder, "cmeel.prefix", "share", package)).is_dir():
                return share / rest
        raise InputError(
            f"cannot resolve {location}: package {package!r} was not found; "
            "source the workspace that holds it, or give the file's path"
        ) from error


def read_urdf(location: str, xacro_args: str = "") -> str:
    """Return the URDF at this location. A xacro file is expanded, with `name:=value` arguments."""
    path = resolve(location)
    text = read_text(path, MAX_URDF_BYTES)
    if path.suffix.lower() != ".xacro" and "<xacro:" not in text and not xacro_args:
        return text
    return _expand_xacro(path, _xacro_mappings(xacro_args))


def _expand_xacro(path: Path, mappings: dict[str, str]) -> str:
    """Run xacro, with `$(find package)` falling back on the checkout that holds the file."""
    import xacro  # It is slow to load.
    from xacro import substitution_args

    find_installed = substitution_args._eval_find

    def find(package: str) -> str:
        try:
            return find_installed(package)
        except (ImportError, KeyError, OSError):
            return str(_package_in_checkout(path.resolve(), package))

    substitution_args._eval_find = find
    try:
        return xacro.process_file(str(path), mappings=mappings).toxml()
    except Exception as error:  # xacro evaluates the file's expressions, which can raise anything.
        raise InputError(f"cannot expand the xacro file {path}: {_explain(error)}") from error
    finally:
        substitution_args._eval_find = find_installed


def _explain(error: Exception) -> str:
    """Give xacro's reason and the usual remedy, unless it only wraps a refusal of ours."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, InputError):
        cause = cause.__context__
    return str(cause) if cause else f"{' '.join(str(error).split())}; {_XACRO_REMEDY}"


def _xacro_mappings(arguments: str) -> dict[str, str]:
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
