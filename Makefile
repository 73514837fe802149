PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python
INSTALLED := $(VENV)/installed

.PHONY: table3 test test-slow test-lowest lint docs bench bench-baseline wheel test-wheel install

table3: $(INSTALLED)
	$(RUN) -m reproduce table3 $(ARGS)

test: $(INSTALLED)
	$(RUN) -m pytest -q --numprocesses 2 -m "not slow" $(ARGS)

test-slow: $(INSTALLED)
	$(RUN) -m pytest -q --numprocesses 2 -m slow $(ARGS)

test-lowest:
	PYTHON=$(PYTHON) .ci/test-lowest $(ARGS)

lint: $(INSTALLED)
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

docs: $(INSTALLED)
	$(RUN) -m sphinx --quiet --fail-on-warning --conf-dir docs . site

bench: $(INSTALLED)
	$(RUN) -m tests.benchmarks.guard $(if $(BASE),--base $(BASE))

bench-baseline: $(INSTALLED)
	$(RUN) -m tests.benchmarks.guard --refresh

wheel: $(INSTALLED)
	rm -f dist/*manylinux*.whl
	SNCD_PREBUILD=1 $(RUN) -m build --wheel --outdir dist
	$(RUN) -m auditwheel show dist/*manylinux*.whl | tr '\n' ' ' | grep -E 'consistent with +the +following +platform +tag: +"manylinux_2_(5|12|17)_x86_64"'

test-wheel:
	PYTHON=$(PYTHON) .ci/test-wheel dist/*manylinux*.whl

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sncd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --editable ".[dev]"
	touch $@
