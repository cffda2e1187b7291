# The hooks run the tools that `make lint` installs in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        # It looks for pycodestyle on the path.
        entry: sh -c 'PATH=".venv/bin:$PATH" exec cython-lint "$@"' --
        language: system
        types: [cython]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^skpsem/
        pass_filenames: false
