# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=...
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench clean
.PRECIOUS: .venv/.with-%

demo: .venv/.with-examples .venv/.with-cli
	$(BIN)/python examples/demo.py

test: .venv/.with-test
	$(BIN)/python -m pytest -q -rs -n 2 --dist loadfile

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.with-docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build
	@echo "Open docs/_build/index.html"

bench: .venv/.with-bench
	$(BIN)/python -m benchmarks performance peers

clean:
	rm -rf .venv dist docs/_build

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.with-%: .venv/.installed
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
