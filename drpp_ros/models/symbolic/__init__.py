"""The models' equations in CasADi, which is optional. Nothing outside this folder imports it."""

from drpp_ros.errors import DrppError

try:
    import casadi  # noqa: F401
except ImportError as error:
    raise DrppError("casadi is not installed; run `pip install casadi`") from error
