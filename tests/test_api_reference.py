"""The API reference is made from the docstrings, so each public name needs one, and their examples must run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import qecsplit

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(qecsplit, name) for name in qecsplit.__all__ if name != "__version__"}
TYPES = [name for name, value in PUBLIC.items() if inspect.isclass(value) and not issubclass(value, BaseException)]


def test_every_name_is_in_the_reference():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(f"{value.__module__}.{name}" for name, value in PUBLIC.items())


def test_every_name_and_member_has_a_docstring():
    members = {f"{name}.{member}": value for name in TYPES for member, value in vars(PUBLIC[name]).items()}
    assert [name for name, value in (PUBLIC | members).items() if "._" not in name and not value.__doc__] == []


@pytest.mark.parametrize("name", [*TYPES, "fault_distance"])
def test_its_example_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_the_citation_file_names_this_release():
    assert f"\nversion: {qecsplit.__version__}\n" in (ROOT / "CITATION.cff").read_text()
