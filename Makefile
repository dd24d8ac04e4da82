# Each target installs the Debian packages that it lacks, and says so. Those that would start a
# service are only unpacked, under the build folder.

NEED := tests/tools/need
WITH_KERNEL := tests/tools/with-kernel
TARGET := $(or $(CARGO_TARGET_DIR),target)
LINTERS := $(TARGET)/python-linters
# Words in the names of the slowest tests, which only test-all runs.
SLOW := the_default_limit_of_lsps a_thousand_path_changes twenty_kills
SLOW += by_way_of_frr_8 by_way_of_bird by_way_of_frr_10_when
SLOW += many_changes_at_once with_probes_and_silent_faults beside_bird_2 beside_frr_8
SKIP_SLOW = $(addprefix --skip ,$(SLOW))

.PHONY: all demo test test-all test-host test-kernel lint fuzz interop bench
.PHONY: unpack-frr unpack-frr10 unpack-bird unpack-promtool

all:
	@$(NEED) build-essential
	cargo build --locked --release

demo:
	@$(NEED) build-essential
	@cargo build --locked
	@$(WITH_KERNEL) tests/demo/run $(abspath $(TARGET))/debug/headend

# packaging/rules.mk adds the tests of the C library and of the packages.
test: test-host test-kernel

test-all:
	HEADEND_GUEST_KERNEL=6.12 tests/tools/guest-patching
	$(MAKE) test SLOW=
	HEADEND_GUEST_KERNEL=6.12 $(MAKE) test-kernel SLOW=

# HEADEND_YANG=folder has `show ietf-pcep` checked against the YANG modules in that folder.
test-host: unpack-promtool
	@$(NEED) build-essential tshark tcpdump iproute2 openssl python3 xxd bsdextrautils libyang-tools
	cargo test --locked --workspace -- $(SKIP_SLOW)

# ONLY=word runs the kernel tests whose names contain it.
test-kernel: unpack-frr unpack-frr10 unpack-bird
	@$(NEED) build-essential
	program=$$(tests/tools/test-binary test --workspace --test kernel) && \
		HEADEND_GUEST_SECONDS=$${HEADEND_GUEST_SECONDS:-1800} \
		$(WITH_KERNEL) "$$program" --ignored --test-threads=2 $(or $(ONLY),$(SKIP_SLOW))

unpack-frr:
	@tests/tools/unpack $(TARGET)/unpacked/frr frr

unpack-frr10:
	@tests/tools/unpack-suite $(TARGET)/unpacked/frr10 trixie frr

unpack-bird:
	@tests/tools/unpack $(TARGET)/unpacked/bird bird2

# Debian 12 has it in the package prometheus.
unpack-promtool:
	@tests/tools/unpack $(TARGET)/unpacked/promtool promtool prometheus

# FUZZ=target runs one of decoder, agent, state_file and probe; FUZZ_SECONDS is 600 for each.
fuzz:
	@$(NEED) build-essential
	tests/fuzz/run $(FUZZ)

$(LINTERS)/bin/mypy: tests/daemon/requirements.txt
	@$(NEED) python3-venv
	python3 -m venv $(LINTERS)
	$(LINTERS)/bin/pip install --quiet --requirement $<
	@touch $@

# HEADEND_POLA=folder names the folder that holds the programs polad and pola.
interop: $(LINTERS)/bin/mypy
	@$(NEED) build-essential
	tests/interop/run

# ONLY=pathd, scale, kernel, router, colors or circuits runs that part.
bench: unpack-frr
	@$(NEED) build-essential iproute2
	@program=$$(tests/tools/test-binary bench --bench bench) && \
		for part in $(or $(ONLY),pathd scale kernel router colors circuits); do \
			runner=$$(case $$part in (kernel|router|colors|circuits) echo $(WITH_KERNEL);; esac); \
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

-include packaging/rules.mk
