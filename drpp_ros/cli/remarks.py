"""Warnings, and how the recordings were read. They wait until the verdict has been printed."""

from drpp_ros.cli.output import say, warn
from drpp_ros.recordings.recording import Recording


class Remarks:
    """Prints what it has gathered when its `with` block ends, also on an error.

    What several recordings have in common is said once.
    """

    def __init__(self) -> None:
        self._recordings: list[Recording] = []
        # Each warning without the recording's name that it starts with, and those names.
        self._warnings: dict[str, list[str]] = {}

    def __enter__(self) -> "Remarks":
        return self

    def __exit__(self, *_: object) -> None:
        for text in self.warnings:
            warn(text)
        previous = None
        for recording in self._recordings:
            common = set(recording.reading) & set(previous.reading if previous else ())
            say(f"Read {recording.name}{' likewise' if common else ''}:")
            for each in recording.reading:
                if each not in common:
                    say(f"  {each.source} -> {each.meaning}")
            previous = recording

    @property
    def warnings(self) -> list[str]:
        """Each one once, in their order."""
        return [
            f"{'each of' if len(names) > 1 else 'the recording'} {', '.join(names)}{text}"
            if names
            else text
            for text, names in self._warnings.items()
        ]

    def read(self, recording: Recording) -> None:
        """Keep how a recording was read, and its warnings."""
        self._recordings.append(recording)
        for text in recording.notes:
            self.warn(text)

    def warn(self, text: str) -> None:
        """Keep a warning."""
        names = (recording.name for recording in self._recordings)
        name = next((each for each in names if text.startswith((f"{each} ", f"{each}:"))), "")
        concerned = self._warnings.setdefault(text.removeprefix(name), [])
        if name and name not in concerned:
            concerned.append(name)

    def forget_warnings(self) -> None:
        """Drop those of an attempt that was given up."""
        self._warnings.clear()
