"""Show the files that runs name without their folders, which a paper must not give away."""

import json
from collections import defaultdict
from typing import Any

from distest_cli.base.paths import file_name, outside_folder
from distest_cli.base.schema import is_open

PATH_KEYS = ("design.kind", "sensor.kind", "quantizer", "data.path")


class ShortNames:
    """The names of one table's paths. Files of one name in several folders are numbered."""

    def __init__(self) -> None:
        self._paths = defaultdict[tuple[str, str], list[str]](list)

    @property
    def has_numbered(self) -> bool:
        return any(len(paths) > 1 for paths in self._paths.values())

    def of_path(self, key: str, path: str, name: str) -> str:
        if path not in (paths := self._paths[key, name]):
            paths.append(path)
        number = paths.index(path) + 1
        return name if number == 1 else f"{name} ({number})"

    def __call__(self, key: str, value: Any) -> Any:
        """Return a key's value, as ``cell`` gives it, with any paths in it shortened."""
        if not (key in PATH_KEYS or is_open(key)):
            return value
        if isinstance(value, list):
            return [self(key, item) for item in value]
        if not isinstance(value, str):
            return value
        if value.startswith(('["', '[["')) and value.endswith("]"):
            try:
                return json.dumps(self(key, json.loads(value)), ensure_ascii=False)
            except ValueError:
                return value
        is_path = key in PATH_KEYS or outside_folder(value)
        return self.of_path(key, value, file_name(value)) if is_path else value
