"""How the commands print."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import TypeVar

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import track
from rich.table import Column, Table

from drpp_ros.wording import statement_and_remedy

T = TypeVar("T")

_COLOURS = {"yes": "green", "with care": "yellow", "no": "red"}
_GAP = 2  # Between columns, and at the edges.

# Without markup, a name with brackets in it stays a name.
console = Console(markup=False, highlight=False, emoji=False)
_stderr = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(text: str) -> None:
    """Print a line, unbroken."""
    console.print(text, soft_wrap=True)


def warn(text: str) -> None:
    """Print a warning on standard error, with its remedy on a line of its own."""
    statement, remedy = statement_and_remedy(text)
    _stderr.print(f"warning: {statement}", style="yellow", soft_wrap=True)
    if remedy:
        _stderr.print(f" remedy: {remedy}", soft_wrap=True)


def print_verdict(questions: Mapping[str, str], verdict: Mapping[str, Mapping[str, str]]) -> None:
    """Print each question with its answer. A command stays on one line, so it can be copied."""
    for key, question in questions.items():
        part = verdict[key]
        console.print(question, style=f"bold {_COLOURS.get(part.get('answer', ''), '')}")
        text = f"  {part['text']}"
        say(fill(text, console.width, subsequent_indent="  ", break_on_hyphens=False))
        if command := part.get("command"):
            say(f"    {command}")
    say("")


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> None:
    """Print a table whose first columns are labels and whose others are numbers.

    A label is never broken, so a table with long names can be wider than the terminal.
    """
    columns = [
        Column(name, no_wrap=True)
        if index < labels
        else Column(name, justify="right", overflow="fold")
        for index, name in enumerate(header)
    ]
    table = Table(
        *columns, title=title, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True
    )
    cells = [list(row) for row in rows]
    for row in cells:
        table.add_row(*row)
    by_column = list(zip(header, *cells, strict=True))
    unbroken = [*by_column[:labels], *(" ".join(each).split() for each in by_column[labels:])]
    least_width = sum(max(map(cell_len, each), default=0) + _GAP for each in unbroken) + _GAP
    if least_width > console.width:
        table.width = least_width
    console.print(table, crop=False)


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
