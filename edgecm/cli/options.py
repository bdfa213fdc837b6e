"""Flags, `EDGECM_*` variables and TOML keys, all made from the fields of a settings model."""

import difflib
import functools
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import click
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from edgecm.common.errors import InputError, first_problem
from edgecm.common.files import read_toml
from edgecm.common.terminal import table

_Command = Callable[..., None]
_Model = TypeVar("_Model", bound=BaseModel)

# Such a variable gives way to the file. An image sets its paths so, and a mounted file still decides.
_DEFAULTS = "EDGECM_DEFAULT_"

paths_argument = click.argument("paths", nargs=-1, required=True, type=Path, metavar="PATH...")


class Formerly(NamedTuple):
    """Annotates a field whose flag was released under another name, which still works."""

    flag: str


def settings_options(
    model: type[BaseModel], *, configurable: bool = False, variables: Collection[str] = ()
) -> Callable[[_Command], _Command]:
    """Give a command a flag for each field of `model`, and pass it the checked `settings`.

    If `configurable`, a field may also come from the environment or from `--config`. A flag beats a
    variable, and a variable beats the file; and the command gets `check`, which asks it to start nothing.
    Otherwise only the fields in `variables` have one.
    """

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def checked(**arguments: Any) -> None:
            given: dict[str, tuple[Any, str]] = {}
            if configurable:
                given |= _from_environment(model, _DEFAULTS)
                if config := arguments.pop("config"):
                    given |= _from_file(model, config)
                given |= _from_environment(model)
            elif variables:
                found = _from_environment(model, _DEFAULTS) | _from_environment(model)
                given |= {name: each for name, each in found.items() if name in variables}
            for name in _flagged(model):
                if (value := arguments.pop(name)) not in (None, ()):
                    given[name] = value, flag_of(name)
            settings = _validated(model, given)
            if configurable and arguments["check"]:
                click.echo(_listed(settings, given) + "\n")
            command(settings=settings, **arguments)

        fields = sorted(_flagged(model).items(), key=lambda item: not item[1].is_required())
        options = [_option(name, field) for name, field in fields]
        if configurable:
            text = "A TOML file of these settings. Each is also a variable, like EDGECM_LOG_LEVEL."
            options[:0] = [
                click.option("--config", type=Path, envvar="EDGECM_CONFIG", metavar="FILE", help=text),
                click.option(
                    "--check", is_flag=True, help="Check the settings against their files, and start nothing."
                ),
            ]
        result: _Command = checked
        for option in reversed(options):
            result = option(result)
        return result

    return decorate


def borrowed_setting(model: type[BaseModel], name: str, given: str | None, config: Path | None) -> str:
    """One of another command's settings, found where that command would find it."""
    places = (
        _from_environment(model, _DEFAULTS)
        | (_from_file(model, config) if config else {})
        | _from_environment(model)
    )
    if not (value := places.get(name, [None])[0] if given is None else given):
        raise InputError(f"{flag_of(name)} is missing. Give it, or the daemon's --config.")
    return str(value)


def part_of(model: type[_Model], settings: BaseModel, without: Collection[str] = ()) -> _Model:
    """The settings that belong to `model` and were given, so that no others travel with them."""
    names = settings.model_fields_set & model.model_fields.keys() - set(without)
    return model.model_construct(names, **{name: getattr(settings, name) for name in names})


def _listed(settings: BaseModel, given: dict[str, tuple[Any, str]]) -> str:
    """What is set and where, with no secret."""
    rows = [("Setting", "Value", "From")]
    for name, (value, place) in given.items():
        if _is_tables(type(settings).model_fields[name]):
            value = [each.name for each in getattr(settings, name)]
        text = ", ".join(value) if isinstance(value, list | tuple) else str(value)
        is_secret = not type(settings).model_fields[name].repr or ("://" in text and name == "db")
        rows.append((name, "(hidden)" if is_secret else text, place.partition(": `")[0]))
    return table(rows)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_tables(field: FieldInfo) -> bool:
    """A list of TOML tables, which no flag or variable can give."""
    return get_origin(field.annotation) is list


def _flagged(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {name: field for name, field in model.model_fields.items() if not _is_tables(field)}


def _is_list(field: FieldInfo) -> bool:
    return get_origin(field.annotation) is tuple


def _hints(annotation: Any) -> Iterator[str]:
    """What to show after a flag: a literal's values, a string that annotates the type, or a plain letter."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield "|".join(arguments)
    if origin is Annotated:
        yield from (note for note in arguments[1:] if isinstance(note, str))
    for argument in arguments:
        yield from _hints(argument)
    if annotation in (int, float):
        yield "N" if annotation is int else "X"


def _option(name: str, field: FieldInfo) -> Callable[[_Command], _Command]:
    flag, text = flag_of(name), field.description or ""
    if field.annotation is bool:
        return click.option(f"{flag}/--no-{flag[2:]}", name, default=None, help=text)
    if field.is_required():
        text += "  [required]"
    elif field.default not in (None, ()):
        text += f"  [default: {field.default}]"
    hint = next(_hints(Annotated[field.annotation, None, *field.metadata]), "TEXT")
    former = [note.flag for note in field.metadata if isinstance(note, Formerly)]
    return click.option(flag, *former, name, metavar=hint, multiple=_is_list(field), help=text)


def _from_file(model: type[BaseModel], path: Path) -> dict[str, tuple[Any, str]]:
    document = read_toml(path, "a configuration file")
    given: dict[str, tuple[Any, str]] = {}
    for key, value in document.items():
        name, place = key.replace("-", "_"), f"{path}: `{key}`"
        if name not in model.model_fields:
            close = difflib.get_close_matches(name.lower(), model.model_fields, 1)
            hint = f"Did you mean `{close[0]}`?" if close else "The keys are the flags that --help lists."
            raise InputError(
                f"{place} is not a setting. {'Use no [table].' if isinstance(value, dict) else hint}"
            )
        if name in given:
            raise InputError(f"{place} is set twice.")
        # As text, every source is read alike, and `true` cannot pass for the number 1.
        if _is_tables(model.model_fields[name]):
            value = [value] if isinstance(value, dict) else value
        elif _is_list(model.model_fields[name]):
            value = [str(item).strip() for item in (value if isinstance(value, list) else [value])]
        elif not isinstance(value, list | dict):
            value = str(value).strip()
        given[name] = value, place
    return given


def _from_environment(model: type[BaseModel], prefix: str = "EDGECM_") -> dict[str, tuple[Any, str]]:
    variables = {prefix + name.upper(): name for name in _flagged(model)}
    given: dict[str, tuple[Any, str]] = {}
    for variable, text in os.environ.items():
        if name := variables.get(variable):
            if text := text.strip():
                is_list = _is_list(model.model_fields[name])
                given[name] = [item.strip() for item in text.split(",")] if is_list else text, variable
        elif variable.startswith(prefix):
            # Only a warning: the variable may be meant for another command.
            for close in difflib.get_close_matches(variable, variables, 1, cutoff=0.9):
                click.echo(f"Warning: {variable} is not a setting. Did you mean {close}?", err=True)
    return given


def _within_tables(error: ValidationError) -> str:
    """A mistyped key is named before the one that is missing for it. A value may be secret."""
    unknown = next((each["loc"] for each in error.errors() if each["type"] == "extra_forbidden"), None)
    location, cause = (
        (unknown, "is not a setting") if unknown else (error.errors()[0]["loc"], first_problem(error)[1])
    )
    _, *inside = location
    if not inside:
        return f" {cause}"
    key = ".".join(map(str, inside[1:]))
    return f" number {int(inside[0]) + 1}{f': `{key:.120}`' if key else ''} {cause}"


def _validated(model: type[BaseModel], given: dict[str, tuple[Any, str]]) -> BaseModel:
    for value, place in given.values():
        if value == "":
            raise InputError(f"{place} is empty.")
    try:
        return model.model_validate({name: value for name, (value, _) in given.items()})
    except ValidationError as error:
        location, cause = first_problem(error)
        name = location.split(".")[0]
        if name in given:
            value, place = given[name]
            if _is_tables(model.model_fields[name]):
                raise InputError(f"{place}{_within_tables(error)}.") from None
            if isinstance(value, list | tuple) and _is_list(model.model_fields[name]):
                if location == name:  # the cause names the item, or is about them all
                    raise InputError(f"{place}: {cause}.") from None
                value = value[int(location.split(".")[1])]
            shown = f" is {value!r:.80}, but" if model.model_fields[name].repr else ""
            raise InputError(f"{place}{shown} {cause}.") from None
        raise InputError(f"{flag_of(name)} {cause}." if name else f"{cause}.") from None
