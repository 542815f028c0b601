# A thin layer over CMake. Each target first installs the Debian packages that it lacks, and says so.
BUILD ?= build
PYTHON ?= python3
# A compiler takes up to 1.5 GB on these sources, which limits small computers before their cores do.
JOBS ?= $(shell awk -v cores=$$(nproc) '/MemTotal/ {n = int($$2 / 1500000); print (n < 1 ? 1 : n < cores ? n : cores)}' \
  /proc/meminfo 2>/dev/null || echo 2)
VENV := $(abspath $(BUILD))/venv
EXTRAS := $(VENV)-extras
CONFIGURE := cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING $(CMAKE_FLAGS)
EVERYTHING := -DTHARSIS_BUILD_TESTS=ON -DTHARSIS_BUILD_PYTHON=ON -DPython_EXECUTABLE=$(VENV)/bin/python
export THARSIS_BUILD := $(abspath $(BUILD))

.PHONY: all demo test test-neon test-sanitized test-build lint clean
.NOTPARALLEL:

all:
	@tools/install-packages.sh build
	@test -f $(BUILD)/build.ninja || $(CONFIGURE)
	@cmake --build $(BUILD) -j $(JOBS) --target tharsis_command

demo: all
	$(BUILD)/tharsis demo

test: test-build $(EXTRAS)/installed
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure --no-tests=error
	$(VENV)/bin/python tests/io/fuzz/run.py $(BUILD)/fuzz --jobs $(JOBS)
	@# Each of the two keeps only one core busy.
	$(EXTRAS)/bin/pytest -p no:cacheprovider tests/extras tests/ros2 >$(BUILD)/extras.log 2>&1 & extras=$$!; \
	  $(VENV)/bin/pytest --ignore tests/extras --ignore tests/ros2; own=$$?; \
	  wait $$extras; others=$$?; cat $(BUILD)/extras.log; test $$own -eq 0 -a $$others -eq 0

test-neon:
	@tools/install-packages.sh build neon
	tools/test-neon.sh $(BUILD)

test-sanitized:
	@tools/install-packages.sh build test
	@cmake -S . -B $(BUILD)/sanitized -G Ninja --log-level=WARNING $(CMAKE_FLAGS) -DCMAKE_BUILD_TYPE=None \
	  -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS=-O1 \
	  -DTHARSIS_SANITIZE=ON -DTHARSIS_ENGINE_ONLY=ON -DTHARSIS_BUILD_TESTS=ON
	@cmake --build $(BUILD)/sanitized -j $(JOBS)
	ctest --test-dir $(BUILD)/sanitized -j $(JOBS) --output-on-failure --no-tests=error

test-build: $(VENV)/installed
	@tools/install-packages.sh build test
	@$(CONFIGURE) $(EVERYTHING)
	@cmake --build $(BUILD) -j $(JOBS)

lint: $(VENV)/installed
	@tools/install-packages.sh build test lint
	@$(CONFIGURE) $(EVERYTHING)
	git ls-files -z '*.cpp' '*.hpp' '*.h' | xargs -0 clang-format --dry-run --Werror
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	cd report && npm ci --silent && npm run --silent lint
	$(VENV)/bin/python tools/tidy.py $(BUILD) --jobs $(JOBS)

$(VENV)/installed: requirements-dev.txt
	@tools/install-packages.sh test
	@echo "Installing the tests' Python packages into $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(VENV)/bin/pip install --no-compile --quiet --disable-pip-version-check -r requirements-dev.txt
	@# The tests of batches start these many times.
	@cd $(VENV)/lib/python*/site-packages && $(VENV)/bin/python -m compileall -q -x /tests/ numpy dask distributed tornado
	@touch $@

$(EXTRAS)/installed: requirements-extras.txt
	@tools/install-packages.sh build test
	@echo "Installing ROS 2 and the Python package's extras into $(EXTRAS)"
	@$(PYTHON) -m venv $(EXTRAS)
	@$(EXTRAS)/bin/pip install --no-compile --quiet --disable-pip-version-check -r requirements-extras.txt
	@export AMENT_PREFIX_PATH=$(EXTRAS) PATH="$(EXTRAS)/bin:$$PATH" && for name in $$(ls tests/ros2/interfaces); do \
	  cmake -S tests/ros2/interfaces/$$name -B $(BUILD)/interfaces/$$name -G Ninja -DBUILD_TESTING=OFF \
	    -DCMAKE_PREFIX_PATH=$(EXTRAS) -DCMAKE_INSTALL_PREFIX=$(EXTRAS) -DPython3_EXECUTABLE=$(EXTRAS)/bin/python >/dev/null && \
	  cmake --build $(BUILD)/interfaces/$$name -j $(JOBS) --target install -- --quiet >$(BUILD)/interfaces/$$name/log || exit; \
	done
	@touch $@

clean:
	rm -rf $(BUILD)
