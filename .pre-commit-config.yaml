# The hook runs the same checks as .ci/run, with the tools that `make` installs in .venv.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        files: \.py$|^pyproject\.toml$
        pass_filenames: false
