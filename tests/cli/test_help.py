"""The help pages."""

import re
import shlex

import click
import pytest

from gpuanneal.cli.group import commands

NAMES = sorted(commands.commands)
COMMANDS = {name: commands.get_command(click.Context(commands), name) for name in NAMES}


@pytest.fixture
def page(run, monkeypatch):
    """Gives the help of a command, as a terminal of 80 columns shows it."""
    monkeypatch.setenv("COLUMNS", "80")
    return lambda name: run(f"{name} --help")[1]


def examples_in(text):
    lines = re.findall(r"(?m)^  gpuanneal (.*)$", text.partition("Examples:")[2].replace("\\\n", ""))
    return list(map(shlex.split, lines))


def parse(name, *arguments):
    return COMMANDS[name].make_context(name, list(arguments)).params


@pytest.mark.parametrize("name", NAMES)
def test_each_command_has_examples_that_fit_the_terminal_and_parse(page, name):
    text = page(name)
    assert max(map(len, text.partition("Examples:")[2].splitlines())) <= 80
    assert {words[0] for words in examples_in(text)} == {name}
    for words in examples_in(text):
        parse(*words)


def test_an_example_with_a_slip_would_not_parse():
    with pytest.raises(click.NoSuchOption):
        parse(*examples_in("Examples:\n  gpuanneal solve --glass 6 \\\n      --sample 20")[0])


@pytest.mark.parametrize("name", [name for name in NAMES if len(COMMANDS[name].params) > 8])
def test_a_long_page_starts_with_the_common_options_and_leaves_none_ungrouped(page, name):
    text = page(name)
    assert re.search(r"(?m)^(\w.*):$", text)[1] == "Common options"
    assert re.findall(r"--[\w-]+", text.partition("Other options:")[2].partition("Examples:")[0]) == ["--help"]


def test_the_first_page_describes_every_command_in_full(page):
    text = page("")
    assert all(re.search(rf"(?m)^  {name} +\w.*\w\.$", text) for name in NAMES)
    assert [parse(*words) for words in examples_in(text) if "--help" not in words]
