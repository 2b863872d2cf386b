import json
import re

import pytest
import typer

from geochange._cli.main import app


def commands(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


@pytest.mark.parametrize(("name", "command"), [*commands(typer.main.get_command(app))])
def test_help_reads_as_it_is_typed(cli, name, command):
    status, text, _ = cli(*name.split(), "--help")
    assert status == 0 and not re.search(r"[<{]\w+[>}]", text)
    for option in (p for p in command.params if p.param_type_name == "option"):
        value = "(, --no-\\S+)?" if option.is_flag else f" {re.escape(option.metavar)}"
        assert re.search(f"{max(option.opts, key=len)}{value}  +\\S", text)


def test_help_gives_the_defaults(cli):
    text = " ".join(cli("detect", "--help")[1].split())
    assert text.startswith("Usage: geochange detect PRE POST [OPTIONS]")
    assert "-o, --out DIR Folder for the results. Default: changes." in text
    assert "above P. Default: the model's." in text


def test_superseded_models_are_listed_on_request(cli):
    usual, every = (cli("models", "list", *flags)[1].split() for flags in ((), ("--all",)))
    names = {card["name"] for card in json.loads(cli("models", "list", "--json")[1])}
    assert names <= set(every)
    first = {f"changestar2-{kind}-v1" for kind in ("buildings", "open", "large", "large-open")}
    second = {"changestar2-buildings-v2", "changestar2-open-v2"}
    assert names - set(usual) == first | second | {"p2v-base", "p2v-coarse"}
