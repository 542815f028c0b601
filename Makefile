# A thin layer over CMake. Each target first installs the Debian packages that it lacks, and says so.
BUILD ?= build
PYTHON ?= python3
# A compiler takes up to 1.5 GB on these sources, which limits small computers before their cores do.
JOBS ?= $(shell awk -v cores=$$(nproc) '/MemTotal/ {n = int($$2 / 1500000); print (n < 1 ? 1 : n < cores ? n : cores)}' \
  /proc/meminfo 2>/dev/null || echo 2)
VENV := $(abspath $(BUILD))/venv
CONFIGURE := cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING $(CMAKE_FLAGS)

.PHONY: all demo test test-build lint clean
.NOTPARALLEL:

all:
	@tools/install-packages.sh build
	@test -f $(BUILD)/build.ninja || $(CONFIGURE)
	@cmake --build $(BUILD) -j $(JOBS) --target tharsis_command

demo: all
	$(BUILD)/tharsis demo

test: test-build
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure --no-tests=error
	THARSIS_BUILD=$(abspath $(BUILD)) $(VENV)/bin/pytest
	$(VENV)/bin/python tests/io/fuzz/run.py $(BUILD)/fuzz --jobs $(JOBS)

test-build: $(VENV)/installed
	@tools/install-packages.sh build test
	@$(CONFIGURE) -DTHARSIS_BUILD_TESTS=ON -DPython_EXECUTABLE=$(VENV)/bin/python
	@cmake --build $(BUILD) -j $(JOBS)

lint: $(VENV)/installed
	@tools/install-packages.sh build test lint
	@$(CONFIGURE) -DTHARSIS_BUILD_TESTS=ON -DPython_EXECUTABLE=$(VENV)/bin/python
	git ls-files -z '*.cpp' '*.hpp' '*.h' | xargs -0 clang-format --dry-run --Werror
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/python tools/tidy.py $(BUILD) --jobs $(JOBS)

$(VENV)/installed: requirements-dev.txt
	@tools/install-packages.sh test
	@echo "Installing the tests' Python packages into $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(VENV)/bin/pip install --quiet --disable-pip-version-check -r requirements-dev.txt
	@touch $@

clean:
	rm -rf $(BUILD)
