PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find skpsem -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test lint doc benchmark fuzz sanitize oldest packages clean

demo: $(VENV)/.built
	MPLBACKEND=Agg $(BIN)/python examples/plot_holzinger_swineford.py

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# cython-lint looks for pycodestyle on the path.
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/cython-lint $(KERNELS)
	$(BIN)/mypy
	$(BIN)/lint-imports

doc: $(VENV)/.doc
	$(BIN)/sphinx-build -q -W --keep-going doc build/html

benchmark: $(VENV)/.built
	$(BIN)/python benchmarks/speed.py

FUZZ_SECONDS ?= 600
fuzz: $(VENV)/.built
	$(BIN)/pip install -q atheris
	$(BIN)/python tests/fuzz_model.py -max_total_time=$(FUZZ_SECONDS)

sanitize:
	PYTHON=$(PYTHON) .ci/sanitize

oldest:
	PYTHON=$(PYTHON) .ci/oldest

packages:
	PYTHON=$(PYTHON) .ci/packages

clean:
	rm -rf $(VENV) build dist *.egg-info doc/examples doc/generated doc/sg_execution_times.rst
	find skpsem \( -name '*.so' -o -name '*.pyd' \) -delete

$(VENV)/.built: pyproject.toml setup.py $(KERNELS)
	test -d $(VENV) || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --upgrade pip
	$(BIN)/pip install -q -e '.[plot]'
	touch $@

# The tools of one dependency group in pyproject.toml.
$(VENV)/.test $(VENV)/.lint $(VENV)/.doc: $(VENV)/.%: $(VENV)/.built
	$(BIN)/pip install -q --group $*
	touch $@
