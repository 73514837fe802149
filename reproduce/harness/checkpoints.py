"""One file per finished unit, in a folder named after the settings."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.files import refuse_other_format, remove_if_empty, write_atomically

FORMAT_VERSION = 1


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Checkpoints:
    def __init__(self, out: Path, name: str, settings: Settings) -> None:
        self._settings = settings.recorded()
        self.folder = out / "checkpoints" / f"{name}-{_digest(self._settings)}"

    def load(self, unit: Unit) -> list[Row] | None:
        """Return the unit's rows, or None if it must be run."""
        path = self._path(unit)
        try:
            saved = json.loads(path.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if not isinstance(saved, dict):
            return None
        refuse_other_format(path, saved.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        return (
            saved.get("rows")
            if (saved.get("settings"), saved.get("unit")) == (self._settings, unit)
            else None
        )

    def save(self, unit: Unit, rows: list[Row]) -> None:
        saved = {
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "unit": unit,
            "rows": rows,
        }
        write_atomically(self._path(unit), json.dumps(saved))

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        remove_if_empty(self.folder.parent)  # other runs' checkpoints stay

    def _path(self, unit: Unit) -> Path:
        return self.folder / f"{_digest(unit)}.json"
