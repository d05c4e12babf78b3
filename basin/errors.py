"""The error for bad input, and suggestions for a misspelt name."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Bad input or a refused command. The message says where, what, and what to do."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    if match := nearest(word, known):
        return f"Did you mean '{match}'?"
    return f"Choose from {', '.join(known)}." if known else ""
