"""From a path to the text of a URDF: `package://`, xacro, encodings and size limits."""

from pathlib import Path

from drpp_ros.errors import InputError
from drpp_ros.files import read_text, share_directory, user_path

MAX_URDF_BYTES = 5_000_000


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
    from drpp_ros.models.xacro_file import expand  # xacro is slow to load.

    return expand(path, xacro_args)
