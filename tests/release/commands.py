"""The command line as plain data, and what would break a script written against it."""

import re

import click


def command_tree(command, words=("ecojax",)):
    """The arguments and options of this command and of all below it, by their words."""
    context = click.Context(command)
    places = [p for p in command.params if isinstance(p, click.Argument)]
    found = {
        " ".join(words): {
            **{f"argument {place}": _option(p) for place, p in enumerate(places, 1)},
            **{
                flag: _option(p) | ({"negates": p.opts[0]} if flag in p.secondary_opts else {})
                for p in command.params
                if p not in places
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
    }
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found |= command_tree(command.get_command(context, name), (*words, name))
    return found


def option_breaks(old, new):
    for flag, was in old.items():
        if flag not in new:
            yield f"{flag} is gone"
            continue
        now = new[flag]
        for key in ("name", "flag", "negates"):
            if was.get(key) != now.get(key):
                yield f"{flag} has another meaning"
        if not was.get("required") and now.get("required"):
            yield f"{flag} is now required"
        elif not was.get("required") and was.get("default") != now.get("default"):
            yield f"the default of {flag} is no longer {was.get('default')}"
        if was.get("multiple") and not now.get("multiple"):
            yield f"{flag} cannot be repeated"
        if "choices" in now and not set(was.get("choices", [None])) <= set(now["choices"]):
            yield f"{flag} has lost a choice"
    for flag, now in new.items():
        if flag not in old and now.get("required"):
            yield f"{flag} is new and required"


def _option(parameter):
    """A model's options leave the default to its constructor, and give it in their help."""
    stated = re.search(r"\[default: (.*)\]$", getattr(parameter, "help", None) or "")
    plain = isinstance(parameter.default, str | int | float) and parameter.default
    choices = re.fullmatch(r"\[(.*)\]", parameter.type.name)
    facts = {
        "name": isinstance(parameter, click.Argument) and parameter.name,
        "required": parameter.required,
        "flag": getattr(parameter, "is_flag", False),
        "multiple": parameter.multiple,
        "default": stated[1] if stated else plain,
        "choices": choices and choices[1].split("|"),
    }
    return {key: value for key, value in facts.items() if value}
