"""How a warning is shown to a person.

A warning is one line, as logs, `/diagnostics` and `summary.json` hold it. It reads either
`statement; remedy: joint, joint`, where the last two parts may be missing, or `Statement. Remedy.`
"""

import re

# A clause in the past tense, such as "recovered 12 states", belongs to the statement.
_CLAUSES = re.compile(r"(.*?); (?!\w+ed )(.*?)(: [^\s,]+(?:, [^\s,]+)*)?", re.DOTALL)
_SENTENCES = re.compile(r"(.*\.) ([A-Z].*\.)", re.DOTALL)


def statement_and_remedy(warning: str) -> tuple[str, str]:
    """Split a warning into sentences. The joints go with the statement, and no word changes."""
    if match := _SENTENCES.fullmatch(warning):
        return match[1], match[2]
    if match := _CLAUSES.fullmatch(warning):
        return _sentence(match[1] + (match[3] or "")), _sentence(match[2])
    return _sentence(warning), ""


def _sentence(text: str) -> str:
    """A file or a parameter at the start keeps its case, and a list at the end gets no stop."""
    if re.match(r"[a-z]+(,? |$)", text):
        text = text[0].upper() + text[1:]
    return text if text.endswith(".") or ": " in text else f"{text}."
