import re
import subprocess
import sys
from inspect import signature
from pathlib import Path

import sksubmod
from sksubmod._input.keywords import PER_ROW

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
    ["_input"],
    ["_near"],
    ["kernels"],
    ["objectives", "constraints"],
    ["algorithms"],
    ["_engine", "_balance"],
    ["_report"],
    ["estimators"],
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


def test_fit_takes_just_the_listed_keywords():
    assert set(signature(sksubmod.SubmodularSelector.fit).parameters) == {"self", "X", *PER_ROW}
