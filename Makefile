# Each target installs the Debian packages that it lacks, and says so.

NEED := tests/tools/need
WITH_KERNEL := tests/tools/with-kernel
TARGET := $(or $(CARGO_TARGET_DIR),target)
LINTERS := $(TARGET)/python-linters

.PHONY: all demo test test-host test-kernel lint fuzz interop bench

all:
	@$(NEED) build-essential
	cargo build --locked --release

demo:
	@$(NEED) build-essential
	@cargo build --locked
	@$(WITH_KERNEL) tests/demo/run $(abspath $(TARGET))/debug/headend

# packaging/rules.mk adds the tests of the C library and of the packages.
test: test-host test-kernel

# HEADEND_YANG=folder has `show ietf-pcep` checked against the YANG modules in that folder.
test-host:
	@$(NEED) build-essential tshark tcpdump iproute2 openssl python3 xxd bsdextrautils libyang-tools
	@command -v promtool >/dev/null || $(NEED) prometheus
	cargo test --locked --workspace

# ONLY=word runs the kernel tests whose names contain it.
test-kernel:
	@$(NEED) build-essential frr
	program=$$(tests/tools/test-binary test --workspace --test kernel) && \
		$(WITH_KERNEL) "$$program" --ignored --test-threads=2 $(ONLY)

# FUZZ=target runs one of decoder, agent and state_file; FUZZ_SECONDS is 600 for each.
fuzz:
	@$(NEED) build-essential
	tests/fuzz/run $(FUZZ)

$(LINTERS)/bin/mypy: tests/daemon/requirements.txt
	@$(NEED) python3-venv
	python3 -m venv $(LINTERS)
	$(LINTERS)/bin/pip install --quiet --requirement $<
	@touch $@

interop:
	@$(NEED) build-essential
	tests/interop/run

# ONLY=pathd, scale or kernel runs that part.
bench:
	@$(NEED) build-essential frr iproute2
	@program=$$(tests/tools/test-binary bench --bench bench) && \
		for part in $(or $(ONLY),pathd scale kernel); do \
			runner=$$([ $$part != kernel ] || echo $(WITH_KERNEL)); \
			HEADEND_GUEST_SECONDS=1800 $$runner "$$program" $$part || exit; \
		done

lint: $(LINTERS)/bin/mypy
	@$(NEED) build-essential shellcheck
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --no-default-features -- -D warnings
	git grep -lIE '^#!(/bin/(ba)?sh|/busybox sh)' -- ':!*.md' ':!*.rs' | xargs shellcheck -x
	git ls-files '*.py' | xargs $(LINTERS)/bin/ruff format --no-cache --line-length 100 --check
	git ls-files '*.py' | xargs $(LINTERS)/bin/ruff check --no-cache --line-length 100
	git ls-files '*.py' | xargs $(LINTERS)/bin/mypy --strict --cache-dir $(LINTERS)/cache
	tests/interop/build-opendaylight $(TARGET)/interop

-include packaging/rules.mk
