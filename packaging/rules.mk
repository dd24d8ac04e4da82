# Installation, Debian packages, and the tests of the C library and of the packages.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
SYSCONFDIR ?= $(if $(filter /usr,$(PREFIX)),/etc,$(PREFIX)/etc)

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# Cargo's profile for what is installed and packed: release or debug.
BUILD := release
FILES := $(TARGET)/$(BUILD)-files
PACKAGES := $(TARGET)/debian$(if $(filter debug,$(BUILD)),-debug)
SOURCES := $(shell find src ffi/src) Cargo.toml Cargo.lock ffi/Cargo.toml ffi/build.rs
# The last release, 0.1.0, which the tests of compatibility take from git's history.
RELEASED_COMMIT := 7aea1b95799bebc52232594dd236e191cca8ae1e
RELEASED := $(TARGET)/released-$(RELEASED_COMMIT)
RELEASED_PACKAGES := $(RELEASED)/target/$(notdir $(PACKAGES))

.PHONY: release install deb header test-c test-package test-debug-package test-cargo-install

# The stamp lets `sudo make install` follow `make release` without running cargo as root.
release: $(FILES)/stamp
$(FILES)/stamp: $(SOURCES) packaging/build packaging/manuals.rs packaging/sections.ld
	@$(NEED) build-essential
	packaging/build "$(TARGET)" $(BUILD) "$(FILES)"
	@touch $@

install: release
	@DESTDIR="$(DESTDIR)" PREFIX="$(PREFIX)" BINDIR="$(BINDIR)" LIBDIR="$(LIBDIR)" \
		INCLUDEDIR="$(INCLUDEDIR)" DATADIR="$(DATADIR)" SYSCONFDIR="$(SYSCONFDIR)" \
		VERSION="$(VERSION)" packaging/install "$(FILES)"

deb: release
	@$(NEED) debhelper
	HEADEND_BUILD=$(BUILD) packaging/deb "$(VERSION)" "$(PACKAGES)"

header:
	HEADEND_WRITE_HEADER=1 cargo test --locked --workspace --test header

$(RELEASED)/Cargo.toml:
	@$(NEED) git
	@git cat-file -e $(RELEASED_COMMIT) || { echo "This takes a clone with all its history." >&2; false; }
	mkdir -p $(RELEASED)
	git archive $(RELEASED_COMMIT) | tar -x -C $(RELEASED)

$(RELEASED_PACKAGES)/stamp: | $(RELEASED)/Cargo.toml
	$(MAKE) -C $(RELEASED) deb BUILD=$(BUILD) CARGO_TARGET_DIR=target
	@touch $@

test: test-c test-debug-package

# A release build takes longer than the test, so `test` packs the programs that it already has.
test-debug-package:
	$(MAKE) test-package BUILD=debug

# With --examples cargo picks the features that the tests were built with, and builds little anew.
test-c: $(RELEASED)/Cargo.toml
	@$(NEED) build-essential libevent-dev openssl python3 valgrind
	cargo build --locked --workspace --lib --bins --examples
	tests/c/run "$(TARGET)/debug" $(ONLY)
	$(if $(ONLY),,tests/c/released "$(TARGET)/debug" "$(RELEASED)")

test-package: deb $(RELEASED_PACKAGES)/stamp
	@$(NEED) iproute2 iputils-ping lintian pkgconf systemd
	tests/package/run "$(PACKAGES)" "$(RELEASED_PACKAGES)"

# Not part of `test`, since it is a release build.
test-cargo-install:
	@$(NEED) build-essential git
	tests/package/cargo-install "$(TARGET)"
