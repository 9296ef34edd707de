"""The code in the README, the docs, the examples and the paper's benchmark runs."""

import io
import re
import runpy
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest
from sklearn import config_context
from sklearn.feature_extraction.text import HashingVectorizer

from sksubmod._command import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A text block right after a block of code is what that code prints.
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE
)
COMMAND = re.compile(r"^sksubmod (.*)", re.MULTILINE)
EXAMPLES = {
    "demo": r"(?s)\$ sksubmod pick.*Adelie,Torgersen.*repeated_greedy +0\.9.*An oracle call is",
    "max_cut_matching": r"repeated_greedy +cut 22",
    "movie_recommendation": r"10 of 1,667 movies:\n(  .+ \[.*(Adve|Anim|Fant).*\]\n){10}",
}
# pyproject.toml ignores this warning, but a reader would see it.
no_short_subsets = pytest.mark.filterwarnings("error::sksubmod.ShortSubsetWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script as from a shell in an empty folder, and give what it printed."""

    def run(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend((ROOT / script).parent)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    yield run
    plt.close("all")


def blocks_of(page):
    """Return the language, the code and the output of each block that can be run."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in blocks if block[0] == "python" or COMMAND.search(block[1])]


def run_commands(code):
    """Run the `sksubmod` lines of a shell block, and return what a terminal would show."""
    terminal = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\n", write_through=True)
    for line in COMMAND.findall(code.replace("\\\n", " ")):
        with redirect_stdout(terminal), redirect_stderr(terminal):
            exit_code = main(shlex.split(line, comments=True))
        assert exit_code == 0, terminal.buffer.getvalue().decode()
    return terminal.buffer.getvalue().decode()


@pytest.fixture
def no_download(monkeypatch):
    """Stand in for sentence-transformers, with a model that counts words."""
    model = SimpleNamespace(encode=HashingVectorizer(n_features=32).transform)
    package = SimpleNamespace(SentenceTransformer=lambda name: model)
    monkeypatch.setitem(sys.modules, "sentence_transformers", package)


@no_short_subsets
@pytest.mark.usefixtures("no_download")
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    with config_context():
        for language, code, shown in blocks_of(page):
            if language == "sh":
                printed = run_commands(code)
                assert printed == shown if shown else "Warning:" not in printed
                continue
            if "imblearn" in code:
                reason = "imbalanced-learn is missing, or does not support this scikit-learn"
                pytest.importorskip("imblearn", reason=reason, exc_type=ImportError)
            exec(compile(code, page.name, "exec"), namespace)
            assert capsys.readouterr().out == shown
    plt.close("all")


def test_the_readme_links_to_files_that_exist():
    """Sphinx checks the links of the other pages."""
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_every_example_is_listed_here():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {*EXAMPLES, "movielens"}


@no_short_subsets
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(run, name):
    assert re.search(EXAMPLES[name], run(f"examples/{name}.py"))


@no_short_subsets
def test_the_movie_example_reads_a_grouplens_folder(run, tmp_path):
    (tmp_path / "movies.csv").write_text(
        'movieId,title,genres\n7,"Café, The (2001)",Fantasy|Comedy\n'
        "9,Other,Drama\n8,Up,Adventure|Animation\n",
        "utf-8-sig",
    )
    (tmp_path / "ratings.csv").write_text(
        "userId,movieId,rating,timestamp\n1,7,4.5,0\n1,8,1,0\n2,9,5,0\n"
    )
    printed = run("examples/movie_recommendation.py", "--data", tmp_path)
    assert "1 of 2 movies:\n  Café, The (2001)  [Fantasy, Comedy]\n" in printed
    with pytest.raises(SystemExit, match="GroupLens folder"):
        run("examples/movie_recommendation.py", "--data", tmp_path / "absent")


def test_the_papers_experiment_runs_even_on_an_ascii_terminal(run, tmp_path):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as terminal:
        run("benchmarks/__main__.py", "paper", "experiment", "--seeds", 2, "--epsilon", 5)
    terminal.seek(0)
    assert re.search(r"SampleGreedy makes \d\d+\? fewer calls", terminal.read())
    assert (tmp_path / "paper.png").stat().st_size > 10_000


def test_refine_reaches_99_percent_of_milp_on_movielens():
    from benchmarks.algorithms.optimality import movielens, on_movies

    movies, ratings = movielens.load(None)
    wanted = movielens.of_genres(movies)
    for *_, refined, bound in on_movies(movies[wanted], ratings[wanted], [2, 3]):
        assert float(refined.rstrip("%")) >= 99
        assert float(bound.rstrip("%")) >= 100
