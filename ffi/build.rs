fn main() {
    // The number changes only if the interface breaks, which it must not.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libheadend.so.1");
    println!("cargo::rerun-if-changed=build.rs");
}
