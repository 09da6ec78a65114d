"""The package's exceptions."""

import reprlib
from collections.abc import Iterable
from difflib import get_close_matches


class DrppError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(DrppError, ValueError):
    """An argument, a setting or a file is wrong. The message names the cause."""


class SampleError(InputError):
    """One sample cannot be used. Nothing was changed, and the next sample is welcome.

    Attributes:
        cause: A short key under which such samples are counted.
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """Let it cross to another process. A pool hangs on an error that it cannot rebuild."""
        return type(self), (self.cause, str(self))


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the valid name that is spelt most like `name`, if one is close."""
    matches = get_close_matches(name, list(valid), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Build the error for a name that is not among the valid ones."""
    shown = repr(name[:100]) if isinstance(name, str) else reprlib.repr(name)
    return InputError(f"unknown {kind} {shown}; choose from {', '.join(valid)}")
