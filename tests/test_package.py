import ast
import re
import subprocess
import sys
from inspect import signature
from pathlib import Path

import pytest

import sksubmod
from sksubmod._engine.objective_table import OBJECTIVES
from sksubmod._input.keywords import PER_ROW
from sksubmod.kernels._similarity import KERNELS

# scikit-learn may import pandas itself, so here the extras are hidden, and we see who asks.
WITHOUT_EXTRAS = """
import sys

class Hide:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in {"matplotlib", "pandas", "polars", "dask", "imblearn"}:
            asker = sys._getframe()
            while "importlib" in asker.f_code.co_filename or asker.f_code.co_name == "find_spec":
                asker = asker.f_back
            askers.add(asker.f_globals["__name__"].partition(".")[0])
            raise ModuleNotFoundError(name)

askers = set()
sys.meta_path.insert(0, Hide())
import sksubmod

selector = sksubmod.SubmodularSelector(2, group_limits=1, certify=True)
selector.fit([[0], [1], [9]], group_labels=["a", "a", "b"])
print(selector.group_counts_, "sksubmod" in askers)
for module in ("plot", "distributed"):
    try:
        __import__("sksubmod." + module)
    except ImportError as error:
        print(error)
"""


def test_the_package_needs_no_extra_and_names_the_one_that_is_missing():
    command = [sys.executable, "-W", "error", "-c", WITHOUT_EXTRAS]
    job, plot, dask = subprocess.check_output(command, text=True).splitlines()
    assert job == "{'a': 1, 'b': 1} False"
    assert plot.endswith('pip install ".[plot]"')
    assert dask.endswith('pip install ".[dask]"')


def test_importing_the_package_loads_no_extra():
    code = "import sys, sksubmod; print({'matplotlib', 'pandas', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


ROOMS = [
    ["_utils", "exceptions"],
    ["_near"],
    ["_input"],
    ["kernels"],
    ["objectives", "constraints"],
    ["algorithms"],
    ["_engine", "_balance"],
    ["_report"],
    ["estimators"],
    ["_jobs"],
    ["plot", "distributed", "__init__"],
    ["_command"],
    ["__main__"],
]
PACKAGE = Path(sksubmod.__file__).parent


def test_imports_run_one_way():
    level = {room: number for number, rooms in enumerate(ROOMS) for room in rooms}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = set(re.findall(r"^ *from sksubmod\.(\w+)", path.read_text("utf-8"), re.MULTILINE))
        assert [room for room in used - {own} if level[room] >= level[own]] == [], path


def names_asked_for(source):
    """The texts that some code compares a value with, each with the value's own source."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            asked, operands = node.left, [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            asked = node.subject
            patterns = [part for case in node.cases for part in ast.walk(case.pattern)]
            operands = [part.value for part in patterns if isinstance(part, ast.MatchValue)]
        else:
            continue
        for operand in operands:
            for each in getattr(operand, "elts", [operand]):
                if isinstance(each, ast.Constant):
                    yield each.value, ast.unparse(asked)


def test_every_way_to_ask_for_a_name_is_seen():
    example = "a == 'x' or 'y' != b or c in ('z', d)\nmatch e:\n case 'v' | 'w': pass"
    assert {name for name, _ in names_asked_for(example)} == set("vwxyz")


@pytest.mark.parametrize("room", [room for rooms in ROOMS for room in rooms])
def test_only_the_tables_ask_for_the_name_of_a_kernel_a_metric_or_an_objective(room):
    names = {*KERNELS, *OBJECTIVES, "euclidean", "haversine", "manhattan"}
    tables = {"_similarity.py", "distances.py", "objective_table.py"}
    # These are facts from the tables, which share a word with a name: how X is read, and the
    # kind of function that a theorem needs.
    facts = {"mixed": ("mode", ".reads"), "linear": ("kind",)}
    found = [
        f"{path.relative_to(PACKAGE)}: {asked} is compared with {name!r}"
        for path in [*PACKAGE.glob(f"{room}.py"), *PACKAGE.glob(f"{room}/**/*.py")]
        if path.name not in tables
        for name, asked in names_asked_for(path.read_text("utf-8"))
        if name in names and not asked.endswith(facts.get(name, ()))
    ]
    assert found == []


def test_fit_takes_just_the_listed_keywords():
    assert set(signature(sksubmod.SubmodularSelector.fit).parameters) == {"self", "X", *PER_ROW}
