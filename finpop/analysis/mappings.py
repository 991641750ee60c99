"""Parts of a mapping, each as a new dictionary in the mapping's own order."""

from collections.abc import Container, Mapping
from typing import TypeVar

T = TypeVar("T")


def only(entries: Mapping[str, T], keys: Container[str]) -> dict[str, T]:
    """The entries that have one of these keys."""
    return {key: value for key, value in entries.items() if key in keys}


def without(entries: Mapping[str, T], keys: Container[str]) -> dict[str, T]:
    """The entries that have none of these keys."""
    return {key: value for key, value in entries.items() if key not in keys}


def starting_with(entries: Mapping[str, T], start: str | tuple[str, ...]) -> dict[str, T]:
    """The entries whose keys have this prefix, or one of these."""
    return {key: value for key, value in entries.items() if key.startswith(start)}
