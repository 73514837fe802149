"""The format version that every pickled fit carries. A pickle without one is at version 1."""

from typing import Any

FORMAT_VERSION = 5
KEY = "_format_version"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return state | {KEY: FORMAT_VERSION}


def version_of(state: dict[str, Any]) -> int:
    return int(state.get(KEY, 1))


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    version = version_of(state)
    if version > FORMAT_VERSION:
        raise ValueError(f"this pickle has format version {version}: upgrade sncd to load it")
    return {name: value for name, value in state.items() if name != KEY}


class Versioned:
    """For dataclasses. A field that an earlier version lacked falls back on its default."""

    def __getstate__(self) -> dict[str, Any]:
        return stamped(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unstamped(state))
