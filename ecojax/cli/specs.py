"""`ecojax run`: commands written down in TOML. A later step can use an earlier one's result."""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeGuard

import click

from ecojax.cli.actions import Action
from ecojax.cli.output import Report, make_folder, say, to_json, write_page
from ecojax.cli.signatures import Given, annotation_of, named_call
from ecojax.cli.values import adapt, alternatives, pairs, prior
from ecojax.cli.verbs import ACTIONS
from ecojax.core import EcojaxError, listing, suggestion
from ecojax.tables.encodings import detect_encoding

MOST_BYTES = 10**6
_EXAMPLE = 'as in command = "fit occupancy.dynamic"'
_MAPPINGS = (
    *("prior", "fixed", "start", "truth", "truths"),
    *("designs", "derived", "null", "cost", "vary"),
)
_STEP_NAME = re.compile(r"\w[\w-]{0,99}")


@dataclass(frozen=True)
class _Reference:
    """An earlier step's result, or one of its tables."""

    step: str
    table: str | None = None


@dataclass(frozen=True)
class _Several:
    """Earlier steps' results by label, as in a comparison."""

    references: dict[str, _Reference]


@dataclass(frozen=True)
class _Step:
    action: Action
    values: dict[str, object]


def run_spec(path: Path, as_json: bool, out: Path | None, client: str | None) -> int:
    """Check every step, then run them in order. The exit code is that of the first to fail."""
    text, title, tables = _read(path)
    steps: dict[str, _Step] = {}
    for name, table in tables.items():
        with _placed(path, name):
            steps[name] = _step(table, list(steps), client)
    make_folder(out)
    reports: dict[str, Report] = {}
    sections = []
    for name, step in steps.items():
        with _placed(path, name):
            values = {
                key: _resolved(step.action, key, v, reports) for key, v in step.values.items()
            }
            report = reports[name] = step.action.report(values)
        if not as_json:
            say(f"[{name}]\n{report.text()}\n" if name else report.text())
        if out is not None:
            make_folder(out / name)
            settings = {"command": tables[name]["command"], **report.settings}
            sections.append(replace(report, settings=settings).write(out / name, name))
        if report.exit_code:
            if skipped := [later for later in steps if later not in reports]:
                click.echo(f"{name} reached no optimum. Not run: {listing(skipped)}.", err=True)
            break
    if as_json:
        records = {name: report.record() for name, report in reports.items()}
        say(to_json(records.get("", records)))
    if out is not None:
        write_page(out, title, sections, text)
    return report.exit_code


@contextlib.contextmanager
def _placed(path: Path, step: str) -> Iterator[None]:
    """Paths start from the spec's folder, and errors name the spec and the step."""
    try:
        with contextlib.chdir(path.absolute().parent):
            yield
    except (EcojaxError, click.BadParameter) as error:
        raise EcojaxError(f"{path.name}{f', [{step}]' if step else ''}: {error}") from error


def _read(path: Path) -> tuple[str, str, dict[str, dict[str, object]]]:
    """The text, the title, and each step's table by name. A lone command has no name."""
    try:
        if not path.is_file():
            raise EcojaxError(f"{path}: there is no such file. Check the path.")
        if path.stat().st_size > MOST_BYTES:
            raise EcojaxError(f"{path}: a spec has at most {MOST_BYTES:,} bytes. Is this the data?")
        text = path.read_text(detect_encoding(path, None, []))
        spec = tomllib.loads(text)
    except OSError as error:
        raise EcojaxError(f"{path}: the file cannot be read ({error.strerror}).") from error
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise EcojaxError(
            f"{path.name}: this is not valid TOML: {error}. Put quotation marks around text and "
            "around names that hold a colon, and single ones around paths with backslashes."
        ) from error
    title = str(spec.pop("title", "" if "command" in spec else path.stem))
    if "command" in spec:
        return text, title, {"": spec}
    if not any(isinstance(table, dict) and "command" in table for table in spec.values()):
        raise EcojaxError(f"{path.name}: there is no command. Give one, {_EXAMPLE}.")
    if loose := [key for key, table in spec.items() if not isinstance(table, dict)]:
        raise EcojaxError(f"{path.name}: put {listing(loose)} under the [step] that it is for.")
    for name in spec:
        alike = [other for other in spec if other.casefold() == name.casefold()]
        if not _STEP_NAME.fullmatch(name) or len(alike) > 1:
            raise EcojaxError(
                f"{path.name}: [{name}] cannot name a folder of results. Give each step its own "
                "name, of letters, digits, _ and -."
            )
    return text, title, spec


def _step(table: Mapping[str, object], earlier: list[str], client: str | None) -> _Step:
    verb, _, model = str(table.get("command", "")).strip().partition(" ")
    if verb not in ACTIONS or not model:
        raise EcojaxError(f"the command must be {listing(ACTIONS)} and then a model, {_EXAMPLE}.")
    action = ACTIONS[verb](named_call(model.strip()))
    known = {str(parameter.name): parameter for parameter in action.parameters()}
    values: dict[str, object] = {}
    for key, value in table.items():
        if (name := key.lower().replace("-", "_")) == "command":
            continue
        try:
            if _is_reference(value):
                values[name] = _reference(value, earlier)
            elif isinstance(value, dict) and value and all(map(_is_reference, value.values())):
                values[name] = _Several({k: _reference(v, earlier) for k, v in value.items()})
            if name not in known and not (name in values and action.call.owner(name)):
                raise EcojaxError(f"there is no such option. {suggestion(name, known)}")
            if name not in values:
                values[name] = _value(known[name], value)
        except EcojaxError as error:
            raise EcojaxError(f"{key}: {error}") from error
    values = action.implied(values) | values
    if missing := action.call.missing(values):
        raise EcojaxError(f"give {listing(missing)}. See `ecojax {verb} {action.name} --help`.")
    if verb == "study" or ("client" in known and action.call.constructor.built_in):
        values |= _client(values.get("client"), client)
    return _Step(action, values)


def _is_reference(value: object) -> TypeGuard[dict[str, str]]:
    return isinstance(value, dict) and "step" in value and value.keys() <= {"step", "table"}


def _reference(value: Mapping[str, str], earlier: list[str]) -> _Reference:
    if value["step"] not in earlier:
        remedy = suggestion(value["step"], earlier) if earlier else "Put it above this one."
        raise EcojaxError(f"no earlier step is called '{value['step']}'. {remedy}")
    return _Reference(value["step"], str(value["table"]) if "table" in value else None)


def _value(parameter: click.Parameter, value: object) -> object:
    """The value in the form that the command line would have given it."""
    name = re.sub(f"^({'|'.join(ACTIONS)})_", "", str(parameter.name))
    if not parameter.multiple:
        return Given(adapt(value, annotation_of(parameter)))
    if name in ("estimator", "candidate"):
        changes: Any = adapt(value, Mapping[str, Mapping[str, Any]])
        return tuple(
            (label, text)
            for label, options in changes.items()
            for text in [*map(_assignment, options.items())] or [""] * (name == "candidate")
        )
    if not isinstance(value, dict):
        return tuple(map(str, value if isinstance(value, list) else [value]))
    if name == "prior":
        for text in pairs(value, str | None).values():
            prior(text)
    if name in _MAPPINGS:
        return value
    return tuple(f"{key}={item}" for key, item in value.items())


def _assignment(option: tuple[str, object]) -> str:
    key, item = option
    return f"{key}={item if isinstance(item, str) else json.dumps(item)}"


def _client(written: object, typed: str | None) -> dict[str, Given]:
    """A scheduler can run code on this machine, so a file from someone else may not name one."""
    if typed is not None:
        return {"client": Given(adapt(typed, int | str))}
    value = getattr(written, "value", written)
    if value is not None and value != "local" and not isinstance(value, int):
        raise EcojaxError(
            'client must be "local" or a number of workers. Give a scheduler\'s address on the '
            "command line, with --client."
        )
    return {}


def _resolved(action: Action, name: str, value: object, reports: Mapping[str, Report]) -> object:
    if isinstance(value, _Several):
        steps = {label: reference.step for label, reference in value.references.items()}
        results = {label: reports[step].result for label, step in steps.items()}
        return Given(results, f"steps {listing(steps.values())}")
    if not isinstance(value, _Reference):
        return value
    report, owner = reports[value.step], action.call.owner(name)
    if owner is None:
        raise EcojaxError(f"{name} cannot come from a step. Give its value.")
    call, argument = owner
    if value.table is not None:
        if value.table not in (tables := report.tables()):
            raise EcojaxError(
                f"{name}: {value.step} has no table '{value.table}'. "
                f"{suggestion(value.table, tables)}"
            )
        return Given(tables[value.table], f"table {value.table} of step {value.step}")
    kinds = [k for k in alternatives(call.hints.get(argument, Any)) if isinstance(k, type)]
    parts = (report.result, *(getattr(report.result, key, None) for key in ("model", "map")))
    for part in filter(lambda part: part is not None, parts):
        if Any in kinds or isinstance(part, tuple(kinds)):
            return Given(part, f"step {value.step}")
    if argument in call.constructor.tables:
        remedy = f'Add table = "NAME", with one of: {listing(report.tables())}.'
    else:
        remedy = f"See `ecojax {action.verb} {action.name} --help`."
    raise EcojaxError(f"{name} cannot be the result of {report.name}. {remedy}")
