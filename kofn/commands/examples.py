"""kofn examples and kofn schema: help with writing a model file."""

import json
from argparse import Namespace

from . import DONE, Commands
from .arguments import add_command


def add_to(commands: Commands) -> None:
    parser = add_command(commands, "examples", "list the bundled models, or print one", _examples)
    parser.add_argument("name", metavar="NAME", nargs="?", help="the model to print")
    add_command(commands, "schema", "print the model file's JSON Schema, for editors", _schema)


def _examples(arguments: Namespace) -> int:
    from ..experiments.examples import load, names

    if arguments.name:
        print(load(arguments.name).to_toml(), end="")
        return DONE
    width = max(map(len, names()))
    for name in names():
        print(f"{name:{width}}  {load(name).name}")
    return DONE


def _schema(arguments: Namespace) -> int:
    from ..model import Model

    print(json.dumps(Model.model_json_schema(), indent=2))
    return DONE
