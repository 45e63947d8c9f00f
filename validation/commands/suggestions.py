"""What a misspelt command or flag was probably meant to be."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile

_OTHER_WORDS = {
    **dict.fromkeys(("timeout", "time", "time-limit", "max-time", "seconds"), "--max-seconds"),
    **dict.fromkeys(("j", "jobs", "n-jobs", "cores", "cpus", "workers"), "--threads"),
    **dict.fromkeys(("dir", "folder", "outdir", "out-dir", "output-dir"), "--output"),
    **dict.fromkeys(("method", "backend"), "--solver"),
    **dict.fromkeys(("walks", "samples"), "--paths"),
    "rtol": "--relative",
}


def nearest(word: str, known: Iterable[str]) -> str | None:
    bare, names = word[:100].lstrip("-−–—").lower().replace("_", "-"), {own.lstrip("-"): own for own in known}
    if bare not in names and _OTHER_WORDS.get(bare) in names.values():
        return _OTHER_WORDS[bare]
    close = difflib.get_close_matches(bare, names, 1, cutoff=0.7) or [own for own in names if own.startswith(bare)]
    return names[close[0]] if close else None


def complaint(words: Sequence[str], flags: Sequence[str], others: Callable[[], Mapping[str, Sequence[str]]]) -> str:
    """About the first word that looks like a flag, and is none of ``flags``. ``others`` gives each command's."""
    for word in (own.partition("=")[0] for own in takewhile("--".__ne__, words)):
        if not re.fullmatch(r"[-−–—]+[A-Za-z][\w-]*", word) or word in ("-inf", "-nan"):
            continue
        if word.startswith("--") and any(flag.startswith(word) for flag in flags):
            continue
        if word[:2] in flags and f"-{word}" not in flags:  # a short flag, perhaps with its value
            continue
        if owners := [name for name, own in others().items() if word in own]:
            return f"{word} is an option of {' and '.join(owners)}, not of this command. --help lists its own."
        meant = nearest(word, flags)
        return f"there is no option {word}. " + (f"Did you mean {meant}?" if meant else "--help lists them all.")
    return ""
