"""How the commands print."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Column, Table

T = TypeVar("T")

# Without markup, a name with brackets in it stays a name.
console = Console(markup=False, highlight=False, emoji=False)
_stderr = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(text: str) -> None:
    """Print a line, unbroken."""
    console.print(text, soft_wrap=True)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    _stderr.print(f"warning: {text}", style="yellow", soft_wrap=True)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> None:
    """Print a table whose first columns are labels and whose others are numbers."""
    columns = [
        Column(name, justify="left" if index < labels else "right", overflow="fold")
        for index, name in enumerate(header)
    ]
    table = Table(
        *columns, title=title, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True
    )
    for row in rows:
        table.add_row(*row)
    console.print(table)


def progress(items: Sequence[T], description: str) -> Iterable[T]:
    """Iterate, with a progress bar on a terminal."""
    return track(
        items, description, console=_stderr, transient=True, disable=not _stderr.is_terminal
    )


@contextmanager
def stages() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows which stage has begun: by a spinner, or in a log by a line."""
    if not _stderr.is_terminal:
        yield lambda stage: _stderr.print(f"{stage}...", soft_wrap=True)
        return
    with _stderr.status("") as status:
        yield status.update
