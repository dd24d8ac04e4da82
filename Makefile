# Each target installs the Debian packages that it lacks, and says so.

NEED := tests/tools/need
WITH_KERNEL := tests/tools/with-kernel
TARGET := $(or $(CARGO_TARGET_DIR),target)

.PHONY: all demo test test-host test-kernel lint

all:
	@$(NEED) build-essential
	cargo build --locked --release

demo:
	@$(NEED) build-essential
	@cargo build --locked
	@$(WITH_KERNEL) tests/demo/run $(abspath $(TARGET))/debug/headend

# packaging/rules.mk adds the tests of the C library and of the packages.
test: test-host test-kernel

test-host:
	@$(NEED) build-essential tshark
	cargo test --locked --workspace

# ONLY=word runs the kernel tests whose names contain it.
test-kernel:
	@$(NEED) build-essential frr
	program=$$(tests/tools/test-binary test --workspace --test kernel) && \
		$(WITH_KERNEL) "$$program" --ignored --test-threads=2 $(ONLY)

lint:
	@$(NEED) build-essential shellcheck
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --no-default-features -- -D warnings
	git grep -lIE '^#!(/bin/(ba)?sh|/busybox sh)' -- ':!*.md' ':!*.rs' | xargs shellcheck -x

-include packaging/rules.mk
