"""Validation errors in the words of the file that the user wrote."""

import difflib
import json
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ag.config.text import ConfigError

Model = TypeVar("Model", bound=BaseModel)
Place = Sequence[str | int]

_WORDING = {
    "int_type": "must be a whole number, without quotes",
    "float_type": "must be a number of seconds, without quotes or a unit",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list; a table that may repeat has double brackets, as in [[line]]",
    "model_type": "must be one table, with single brackets",
    "model_attributes_type": "must be a table",
    "too_long": "has {actual_length} entries; the most is {max_length}",
    "too_short": "needs at least {min_length} entry",
    "greater_than_equal": "must be at least {ge}",
    "less_than_equal": "must be at most {le}",
    "less_than": "must be below {lt}",
    "value_error": "{error}",
}


def validate(
    model: type[Model], tables: dict[str, Any], source: object, directory: Path, conflicts: Iterable[str]
) -> Model:
    """The tables as `model`, or a `ConfigError` with all their mistakes and `conflicts` at once."""
    try:
        result, problems = model.model_validate(tables, context={"directory": directory}), []
    except ValidationError as error:
        result, problems = None, [_explain(model, detail) for detail in _causes(error.errors())]
    problems += conflicts
    if result is None or problems:
        raise ConfigError(source, problems)
    return result


def name_place(place: Place) -> str:
    """('v5', 0, 'links', 1, 'line') is 'v5[1].links[2].line': people count tables from 1."""
    names = (f"[{part + 1}]" if isinstance(part, int) else f".{_key(part)}" for part in place)
    return "".join(names).removeprefix(".")


def show(place: Place, value: object) -> str:
    secret = any("token" in str(part).lower() for part in place)
    if (
        secret
        or isinstance(value, dict)
        or (isinstance(value, list) and any(isinstance(v, dict) for v in value))
    ):
        return name_place(place)
    text = json.dumps(value, ensure_ascii=not str(value).isprintable(), default=str)
    return f"{name_place(place)} = {text if len(text) <= 80 else text[:77] + '...'}"


def suggest(word: object, choices: Iterable[object]) -> str:
    names = [str(choice) for choice in choices]
    if close := difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.6):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(map(repr, names))}" if names else "there is none yet"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key) else json.dumps(key)


def _causes(details: list[ErrorDetails]) -> Iterator[ErrorDetails]:
    """A list is not also too short because its entries were refused."""
    for detail in details:
        if detail["type"] != "too_short" or not detail["input"]:
            yield detail


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not typing.get_args(annotation):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from _models(argument)


def _locate(model: type[BaseModel], location: Place) -> tuple[list[str | int], list[str]]:
    """The place without pydantic's union tags, and the keys allowed in the table that it ends in."""
    place: list[str | int] = []
    models, keys = [model], list[str]()
    for part in location:
        if isinstance(part, str) and len(models) > 1:
            tagged = (
                m for m in models for f in m.model_fields.values() if typing.get_args(f.annotation) == (part,)
            )
            models = [next(tagged, models[0])]
            continue
        place.append(part)
        if isinstance(part, str) and models:
            fields = {field.alias or name: field for name, field in models[0].model_fields.items()}
            keys = list(fields)
            models = list(_models(fields[part].annotation)) if part in fields else []
    return place, keys


def _explain(model: type[BaseModel], detail: ErrorDetails) -> str:
    place, keys = _locate(model, detail["loc"])
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "missing":
        return f"{name_place(place)} is missing; add it"
    if kind == "extra_forbidden":
        return f"{show(place, value)} is not a known key; {suggest(place[-1], keys)}"
    if kind.startswith("union_tag"):
        place.append(context["discriminator"].strip("'"))
        if kind == "union_tag_not_found":
            return f"{name_place(place)} is missing; add it"
        value = context["tag"]
    if choices := context.get("expected") or context.get("expected_tags"):
        if isinstance(value, str) and (words := re.findall("'([^']*)'", choices)):
            return f"{show(place, value)} is not known; {suggest(value, words)}"
        return f"{show(place, value)} must be {choices}"
    wording = _WORDING[kind].format(**context) if kind in _WORDING else f"is refused: {detail['msg']}"
    return f"{show(place, value)} {wording}" if place else wording
