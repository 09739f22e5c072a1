"""The import rules of docs/architecture.md."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name

import pytest

from support import ROOT

MAY_IMPORT = {
    "model": {"model"},
    "sim": {"model", "sim"},
    "analytic": {"model", "analytic"},
    "experiments": {"model", "sim", "analytic", "experiments"},
}


def imports(folder):
    """(file, module, whether relative) for each import under a folder, by installed name."""
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(["kofn", *path.relative_to(ROOT).parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name, False) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path, f"{base}.{each.name}", node.level > 0) for each in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it_and_relatively(layer):
    ours = [each for each in imports(layer) if each[1].split(".")[0] in ("kofn", *MAY_IMPORT)]
    assert ours
    for path, module, relative in ours:
        assert relative and module.split(".")[1] in MAY_IMPORT[layer], f"{path} imports {module}"


def test_the_simulators_share_their_draws_and_nothing_else():
    borrowed = {module for _, module, _ in imports("sim/process") if ".kernel" in module}
    assert {module.split(".")[3] for module in borrowed} <= {"sampling", "streams"}
    assert not [module for _, module, _ in imports("sim/kernel") if ".process" in module]


def test_every_package_is_installed_and_only_under_kofn():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(["kofn", *path.relative_to(ROOT).parts[:-1]]).replace("kofn.kofn", "kofn")
        for folder in ("kofn", *MAY_IMPORT)
        for path in (ROOT / folder).rglob("*.*")
        if path.suffix in (".py", ".toml", ".csv", ".html", ".css")
    }
    assert found == set(listed)


def test_a_small_exact_job_does_not_wait_for_numba():
    code = "import sys, kofn; kofn.solve('he-5of12'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_help_imports_no_numerical_library():
    code = (
        "import sys, kofn.cli; kofn.cli.make_parser().format_help(); "
        "print({'numba', 'numpy', 'scipy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
