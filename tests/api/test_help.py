"""`help()` explains every public name, with an example that runs."""

import dataclasses
import inspect
import pkgutil
import re
import shutil
import sys
import typing

import pytest

import weaksde
from support.cli import ROOT
from support.examples import NEED_SLURM, PUBLIC, SCRIPT, example_count

FUNCTIONS = [name for name in PUBLIC if inspect.isfunction(getattr(weaksde, name))]
RECORDS = [name for name in PUBLIC if dataclasses.is_dataclass(getattr(weaksde, name))]


def explained(thing, section):
    found = re.search(rf"(?ms)^{section}:\n(.*?)(\n\n|\Z)", inspect.getdoc(thing))
    return re.findall(r"(?m)^    (\w+): \S", found[1]) if found else []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_result_and_errors(name):
    function = getattr(weaksde, name)
    signature = inspect.signature(function)
    assert explained(function, "Args") == list(signature.parameters)
    assert ("Returns:" in function.__doc__) == (signature.return_annotation not in (None, "None"))
    assert ("InputError" in explained(function, "Raises")) == bool(signature.parameters)
    for parameter in signature.parameters.values():
        assert parameter.annotation is not parameter.empty
        assert "Any" not in str(parameter.annotation)


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_explains_its_fields(name):
    record = getattr(weaksde, name)
    assert explained(record, "Attributes") == list(inspect.get_annotations(record))


def test_the_records_that_functions_return_are_exported():
    def classes_in(kind):
        return [kind, *(inner for part in typing.get_args(kind) for inner in classes_in(part))]

    hints = [inspect.get_annotations(getattr(weaksde, name)).get("return") for name in FUNCTIONS]
    names = {getattr(hint, "__name__", str(hint)) for hint in hints}
    for name in set(RECORDS) - {"Problem", "Study"}:
        fields = dataclasses.fields(getattr(weaksde, name))
        kinds = [kind for field in fields for kind in classes_in(field.type)]
        names |= {kind.__name__ for kind in kinds if dataclasses.is_dataclass(kind)}
    assert names - set(PUBLIC) == {"None", "Figure", "Path", "dict[str, str]", "int", "str"}


def test_no_folder_hides_a_public_name():
    """Importing weaksde.theory, for one, would replace the function of that name."""
    assert {module.name for module in pkgutil.iter_modules(weaksde.__path__)}.isdisjoint(PUBLIC)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NEED_SLURM])
def test_the_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["-", name])
    shutil.copy(ROOT / "slurm" / "site.toml", tmp_path)
    exec(SCRIPT, {})
    assert example_count([name]) > 0
    assert capsys.readouterr().out == f"0 failed of {example_count([name])}\n"
