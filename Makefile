PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install -q --disable-pip-version-check

.PHONY: reproduce lab docs test test-slow test-exhaustive test-million test-browser test-install test-lowest notebooks bench bench-release corpus lock

reproduce: .venv/ready
	$(BIN)/rfssa reproduce $(ARGS)

lab: .venv/ready
	$(BIN)/rfssa lab notebooks -- $(ARGS)

docs: .venv/ready
	rm -rf site docs/_reference
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d .venv/sphinx/doctrees -E . site
	rm -rf jupyter_execute
	@echo "Open site/index.html"

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -n auto --dist loadfile --nbval-lax --nbval-current-env notebooks/*.ipynb tests

test-slow test-exhaustive: test-%: .venv/ready
	$(BIN)/pytest -q -n auto --dist worksteal -m $* $(ARGS)

# The statistical tests of ensembles, with 10^6 runs. A loop that cannot run a network leaves it to another.
ENSEMBLE_TESTS := methods method_choice summary processes long_memory kernels own_kernels time_varying pitfalls \
	events formulas sbml
test-million: .venv/ready
	for loop in lanes direct next_reaction rejection; do \
		$(BIN)/pytest -q -n auto -m "slow or not slow" --loop $$loop --runs 1000000 $(ARGS) \
		$(foreach name,$(ENSEMBLE_TESTS),tests/*/test_$(name).py) || exit 1; done

test-browser test-install: test-%: .venv/ready
	$(BIN)/pytest -q -m $* $(ARGS)

# The quick tests, with the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/ready
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/uv pip compile -q --resolution lowest-direct --extra sbml pyproject.toml -o .venv/lowest/lowest.txt
	$(BIN)/uv pip install -q -p .venv/lowest/bin/python -r .venv/lowest/lowest.txt -e . pytest pytest-xdist hypothesis phconvert ruff
	.venv/lowest/bin/pytest -q -n auto --dist loadfile --ignore tests/test_docstrings.py $(or $(ARGS),tests)

notebooks: .venv/ready
	$(BIN)/python notebooks/refresh.py $(ARGS)

bench: .venv/ready
	$(PIP) -c requirements.txt -e ".[bench]"
	$(BIN)/python benchmarks/run.py $(ARGS)

bench-release: .venv/ready
	$(BIN)/python benchmarks/release.py $(ARGS)

corpus: .venv/ready
	$(PIP) -c requirements.txt -e ".[bench]"
	$(BIN)/python benchmarks/corpus.py $(ARGS)

lock: .venv/ready
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --no-annotate --custom-compile-command "make lock" \
		--extra dev --extra sbml --extra cluster pyproject.toml -o requirements.txt

# uv installs several times faster than pip, but does not read pip's settings, so pip stands by.
.venv/ready: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rfssa needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv
	$(PIP) -c requirements.txt uv
	$(BIN)/uv pip install -q --compile-bytecode -p $(BIN)/python -r requirements.txt -e . \
		|| $(PIP) -r requirements.txt -e .
	touch $@
