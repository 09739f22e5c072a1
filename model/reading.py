"""Reading a model file."""

import os
import re
import tomllib

from .changes import Document
from .errors import InputError
from .fields import word
from .model import FORMAT, MOST_NESTING, Model, from_document
from .text import read_text

# tomllib needs memory in the square of a dotted key's length, so long ones are refused first.
_NAME = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_NAME}[ \t]*+\.[ \t]*+){{{MOST_NESTING}}}", re.M)


def load(path: str | os.PathLike[str], /, **parameters: object) -> Model:
    """Read a model file, and set parameters or dotted keys as `Model.replace` does."""
    return loads(read_text(path), os.fspath(path)).replace(parameters)


def loads(text: str, source: str = "Model") -> Model:
    """Read the text of a model file."""
    document = parse_toml(text, source)
    if not any(word(key) == "format" for key in document):
        raise InputError(f"{source}: format: this key is missing. Begin with format = {FORMAT}.")
    return from_document(document, source, text)


def parse_toml(text: str, source: str) -> Document:
    too_deep = f"{source}: tables and lists nest past the limit of {MOST_NESTING} deep."
    if _DEEP_KEY.search(text):
        raise InputError(too_deep)
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except RecursionError:
        raise InputError(too_deep) from None
    except ValueError as error:
        raise InputError(f"{source}: {_syntax_problem(text, str(error))}") from None


def _syntax_problem(text: str, error: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", error, re.DOTALL)
    if not found:
        return f"this is not valid TOML ({error[:200]})."
    line = text.split("\n")[int(found[2]) - 1].strip()
    if re.search(r"[“”‘’]", line):
        fix = 'Use straight quotes (").'
    elif re.search(r"=\s*-?\d+,\d", line):
        fix = "Write decimals with a point."
    elif re.search(r"=\s*-?\.\d", line):
        fix = "Write 0.5 rather than .5."
    elif line.count("{") > line.count("}"):
        fix = "Close a { table } on the line where it opens."
    elif re.search(r"overwrite|twice|Duplicate", error):
        fix = "Give each key and table once."
    else:
        fix = "Text and arithmetic go in quotes, and true and false in lower case."
    return f"line {found[2]}, {line[:80]!r}: this is not valid TOML ({found[1][:200]}). {fix}"
