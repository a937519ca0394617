"""Load a Config from a file, the environment and `--set`, with errors that name key and line."""

import os
import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from slopewatch.config.alerting import AlertSettings
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.model import Config, nearest
from slopewatch.config.stations import StationSettings
from slopewatch.config.yaml_tree import Key, YamlTree, read_text
from slopewatch.model.errors import InputError

Overrides = Sequence[str] | None  # each `dotted.key=value`, as `--set` takes it
_PLACEHOLDER = re.compile(r"\$\{(file:[^{}\n]+|[A-Za-z_]\w*)\}")
# Inside {...} YAML would read the braces of ${NAME} as its own, so they are escaped while it
# is parsed, with characters from Unicode's private use area.
_OPEN, _CLOSE = "\ue000", "\ue001"
_ESCAPED_PLACEHOLDER = re.compile(f"{_OPEN}(.*?){_CLOSE}")
_SECRET_KEYS = {"token", "password", "heartbeat_url"}
_NOT_LOOKED_UP = "https://not-looked-up.invalid"  # passes for any secret, and leads nowhere
_MOST_ERRORS_SHOWN = 20
_MESSAGES = {
    "missing": "is needed",
    "model_type": "should hold keys and values",
    "model_attributes_type": "should hold keys and values",
    "dict_type": "should hold keys and values",
    "tuple_type": "should be a list",
    "union_tag_not_found": "needs a type: seedlink or serial",
    "union_tag_invalid": "type should be seedlink or serial",
    "float_parsing": "should be a number, with a decimal point and no unit",
    "float_type": "should be a number",
    "int_parsing": "should be a whole number, with no unit",
    "int_from_float": "should be a whole number",
    "int_type": "should be a whole number",
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "string_type": "should be text; put quotes round any that starts with [ or {{",
    "string_too_short": "cannot be empty",
    "string_too_long": "is longer than the limit of {max_length} characters",
    "too_short": "should list at least {min_length}",
    "too_long": "holds more than the limit of {max_length}",
    "path_type": "should be the path of a file or a folder",
    "datetime_type": "should be a time, like 2026-01-31T12:00:00Z",
}


def load_config(path: Path, overrides: Overrides = None, *, secrets: bool = True) -> Config:
    """Load a config that lists at least one station. Raises InputError with all problems found.

    Args:
        path: The YAML file.
        overrides: Settings that take precedence over the file's.
        secrets: Whether to resolve `${...}` in tokens, passwords and secret URLs. A command
            that connects to nothing need not have access to them.
    """
    config = _ConfigLoader(path, secrets).load(overrides or ())
    if not config.stations:
        raise InputError(f"{path}: stations: list at least one, like `XX.CREST: {{}}`")
    return _with_fetched_stationxml(config)


def load_settings(path: Path | None, overrides: Overrides = None) -> Config:
    """Load settings for a command that needs no file, no station and no secret."""
    return _ConfigLoader(path, secrets=False).load(overrides or ())


def analysis_settings(given: AnalysisSettings | Mapping[str, Any] | None) -> AnalysisSettings:
    """Validate the Python API's `settings`, with the same messages as a config file gets."""
    try:
        return AnalysisSettings.model_validate({} if given is None else given)
    except ValidationError as error:
        located = (
            (details, *_locate(AnalysisSettings, details["loc"])) for details in error.errors()
        )
        problems = (
            f"{'.'.join(map(str, ('settings', *key)))}: {_message(details, parent)}"
            for details, key, parent in located
        )
        raise InputError("\n".join(problems)) from None


def _with_fetched_stationxml(config: Config) -> Config:
    """Use what `replay --fdsn` has kept, so that every command measures as that replay did."""
    fetched = {
        name: station.model_copy(update={"stationxml": config.fetched_stationxml(name)})
        for name, station in config.stations.items()
        if station.stationxml is None and station.gain is None
        if os.access(config.fetched_stationxml(name), os.F_OK)
    }
    return config.model_copy(update={"stations": config.stations | fetched}) if fetched else config


def _parse(text: str, origin: str) -> YamlTree:
    return YamlTree(_PLACEHOLDER.sub(rf"{_OPEN}\1{_CLOSE}", text), origin)


class _ConfigLoader:
    def __init__(self, path: Path | None, secrets: bool) -> None:
        self._path = path
        self._folder = path.absolute().parent if path else Path.cwd()
        self._secrets = secrets
        self._lines: dict[Key, int] = {}
        self._overridden: set[Key] = set()
        self._substituted: set[Key] = set()
        self._problems: list[str] = []

    def load(self, overrides: Sequence[str]) -> Config:
        tree = self._read()
        for override in overrides:
            self._override(tree, override)
        tree = self._substitute(tree, ())
        if isinstance(stations := tree.get("stations"), dict):
            tree["stations"] = {name: {} if s is None else s for name, s in stations.items()}
        try:
            context = {"folder": self._folder, "file": self._path and self._path.absolute()}
            config = Config.model_validate(tree, context=context)
        except ValidationError as error:
            self._explain(error, Config, ())
        else:
            self._check_stations(config)
        if self._problems:
            problems = list(dict.fromkeys(self._problems))
            if (more := len(problems) - _MOST_ERRORS_SHOWN) > 0:
                problems[_MOST_ERRORS_SHOWN:] = [f"and {more} more"]
            raise InputError("\n".join(problems))
        return config

    def _read(self) -> dict[str, Any]:
        if self._path is None:
            return {}
        parsed = _parse(read_text(self._path), str(self._path))
        self._lines = parsed.lines
        if not isinstance(parsed.root, dict | None):
            raise InputError(f"{self._path}: not a config; `slopewatch init` writes an example")
        return parsed.root or {}

    def _check_stations(self, config: Config) -> None:
        for name in config.stations:
            for section, model, overlay in (
                ("analysis", AnalysisSettings, config.analysis_at),
                ("alerts", AlertSettings, config.alerts_at),
            ):
                try:
                    overlay(name)
                except ValidationError as error:
                    self._explain(error, model, ("stations", name, section))

    def _override(self, tree: dict[str, Any], override: str) -> None:
        dotted, equals, text = override.partition("=")
        if not equals:
            raise InputError("--set takes dotted.key=value, like analysis.fmax_hz=20")
        parts = dotted.strip().split(".")
        if parts[0] == "stations" and len(parts) > 2:
            end = 4 if len(parts) > 3 and _is_location(parts[3]) else 3
            parts[1:end] = [".".join(parts[1:end])]
        node: Any = tree
        key: Key = ()
        for depth, part in enumerate(parts, 1):
            index: Any = part
            if isinstance(node, list):
                if not part.isdecimal() or int(part) >= len(node):
                    raise InputError(f"--set {dotted}: {part} is not an index of that list")
                index = int(part)
            key = (*key, index)
            child = node[index] if isinstance(node, list) else node.get(index)
            if depth == len(parts):
                child = _parse(text, f"--set {dotted}").root
            elif not isinstance(child, dict | list):
                child = {}
            node[index] = child
            node = child
        self._overridden.add(key)

    def _substitute(self, value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: self._substitute(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [self._substitute(item, (*key, i)) for i, item in enumerate(value)]
        if not isinstance(value, str) or _OPEN not in value:
            return value
        self._substituted.add(key)
        if _is_secret(key) and not self._secrets:
            return _NOT_LOOKED_UP
        return _ESCAPED_PLACEHOLDER.sub(lambda match: self._look_up(match[1], key), value)

    def _look_up(self, name: str, key: Key) -> str:
        try:
            if name.startswith("file:"):
                return read_text(self._folder / name.removeprefix("file:").strip()).strip()
            if not os.environ.get(name):
                raise InputError(f"the environment variable {name} is not set")
        except InputError as error:
            self._problems.append(f"{self._place(key)}{error}")
            return _NOT_LOOKED_UP if _is_secret(key) else "unknown"
        return os.environ[name]

    def _explain(self, error: ValidationError, model: type[BaseModel], prefix: Key) -> None:
        for details in error.errors():
            if details["type"] == "too_short" and details["input"]:
                continue  # short only of the items that were refused, each with its own message
            key, parent = _locate(model, details["loc"])
            key = (*prefix, *key)
            problem = _message(details, parent) + self._quoted(details, key)
            if key[:1] == ("notify",) and details["type"] in ("tuple_type", "model_type"):
                problem += ", with each route as `- url: URL`"
            self._problems.append(self._place(key) + problem)

    def _quoted(self, details: ErrorDetails, key: Key) -> str:
        value = details["input"]
        hidden = key in self._substituted or bool({*key} & {*_SECRET_KEYS, "url", "address"})
        # Under a misspelt key there may be a secret.
        hidden = hidden or details["type"] in ("extra_forbidden", "model_type")
        if hidden or not isinstance(value, str) or "://" in value:
            return ""
        if value in details["msg"].split("'"):
            return ""
        return f" (got {value[:60]!r})"

    def _place(self, key: Key) -> str:
        # Where `url:` is forgotten, YAML may take a secret URL for a key.
        dotted = ".".join("URL" if "://" in str(part) else str(part) for part in key)
        dotted += ": " if key else ""
        heads = [key[:length] for length in range(len(key), 0, -1)]
        set_here = any(key == other[: len(key)] for other in self._overridden)
        if (
            self._path is None
            or self._overridden.intersection(heads)
            or (set_here and key and key not in self._lines)
        ):
            return f"--set {dotted}"
        line = next((self._lines[head] for head in heads if head in self._lines), None)
        return f"{self._path}{f', line {line}' if line else ''}: {dotted}"


def _is_secret(key: Key) -> bool:
    return key[-1] in _SECRET_KEYS or (key[0], key[-1]) == ("notify", "url")


def _is_location(part: str) -> bool:
    return part not in StationSettings.model_fields and not part.islower()


def _message(details: ErrorDetails, parent: type[BaseModel]) -> str:
    if details["type"] == "extra_forbidden":
        return f"unknown key; {_suggestion(str(details['loc'][-1]), parent)}"
    if details["input"] is None and details["type"].endswith("_type"):
        return "has no value: give one, or leave the key out"
    if details["type"] in _MESSAGES:
        return _MESSAGES[details["type"]].format_map(details.get("ctx", {}))
    return details["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _locate(root: type[BaseModel], location: Key) -> tuple[Key, type[BaseModel]]:
    """Turn pydantic's error location into the key as written, and the model that holds it."""
    key: list[str | int] = []
    models, parent, is_entry = [root], root, False
    for part in location:
        if len(models) > 1 and isinstance(part, str):
            models = [m for m in models if (part,) == typing.get_args(m.__annotations__["type"])]
            continue
        if part == "[key]" or (not models and isinstance(part, str)):
            break
        key.append(part)
        if is_entry or isinstance(part, int):
            is_entry = False
        elif field := (parent := models[0]).model_fields.get(part):
            models = list(_models_in(field.annotation))
            is_entry = typing.get_origin(field.annotation) is dict
    return tuple(key), parent


def _suggestion(word: str, parent: type[BaseModel]) -> str:
    advice = f"the nearest valid key is {nearest(word, parent.model_fields)}"
    for name, field in Config.model_fields.items():
        if any(word in model.model_fields for model in _models_in(field.annotation)):
            return f"{advice}, and {word} belongs under {name}"
    return advice
