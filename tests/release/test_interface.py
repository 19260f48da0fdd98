"""Programs and scripts written against any release still run."""

import click
import pytest

from ecojax.cli.commands import commands
from tests.release.commands import command_tree, option_breaks
from tests.release.interface import argument_breaks, arguments, breaks, describe, reach
from tests.release.records import name_of, pinned, read


def each(name):
    paths = [path for path in pinned("interface") if name_of(path) == name]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.parent.name)


@each("python")
def test_every_public_name_and_signature_holds(path):
    found = []
    for route, old in read(path).items():
        try:
            new = describe(reach(route))
        except AttributeError as error:
            found.append(f"ej.{route} is gone: {error}")
        else:
            found += [f"ej.{route}: {text}" for text in breaks(old, new)]
    assert not found, "\n".join(found)


@each("commands")
def test_every_command_and_option_holds(path):
    now, found = command_tree(commands), []
    for words, old in read(path).items():
        faults = option_breaks(old, now[words]) if words in now else ["it is gone"]
        found += [f"{words}: {text}" for text in faults]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda data, key=1, extra=0, *, level=0.9, more=None: 0, None),
        (lambda data=None, key=1, level=0.9: 0, None),
        (lambda table, key=1, *, level=0.9: 0, "data is gone"),
        (lambda data, extra=0, key=1, *, level=0.9: 0, "key has moved"),
        (lambda data, *, key=1, level=0.9: 0, "key is now KEYWORD_ONLY"),
        (lambda data, key=2, *, level=0.9: 0, "the default of key is no longer 1"),
        (lambda data, key=1, *, level: 0, "the default of level is no longer 0.9"),
        (lambda data, key=1, *, level=0.9, seed: 0, "seed is new and required"),
    ],
)
def test_only_additions_to_a_signature_pass(new, fault):
    old = arguments(lambda data, key=1, *, level=0.9: 0)
    assert next(argument_breaks(old, arguments(new)), None) == fault


def test_a_class_may_gain_members_and_not_lose_them():
    def described(**members):
        return describe(type("Result", (), {"__module__": "ecojax.anywhere", **members}))

    old = described(table=None, plot=lambda self, kind=1: 0)
    grown = described(table=property(id), plot=lambda self, kind=1, size=2: 0, more=None)
    assert not list(breaks(old, grown))
    assert list(breaks(old, described(plot=lambda self: 0))) == [
        "plot: kind is gone",
        "table is gone",
    ]


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([click.Option(["--seed", "-s"], default=1), click.Option(["--more"])], None),
        ([click.Option(["--random-seed"], default=1)], "--seed is gone"),
        ([click.Option(["--seed"], default=2)], "the default of --seed is no longer 1"),
        ([click.Option(["--seed"], is_flag=True)], "--seed has another meaning"),
        ([click.Option(["--seed"], required=True)], "--seed is now required"),
        (
            [click.Option(["--seed"], default=1), click.Argument(["data"])],
            "argument 1 is new and required",
        ),
    ],
)
def test_only_additions_to_a_command_pass(new, fault):
    old, new = (
        command_tree(click.Command("", params=options))["ecojax"]
        for options in ([click.Option(["--seed"], default=1)], new)
    )
    assert next(option_breaks(old, new), None) == fault
