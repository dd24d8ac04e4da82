//! `manuals FOLDER`: writes the man pages and shell completions of the `headend` command there.

use std::{env, fs, io};

use clap::CommandFactory;
use clap_complete::Shell;
use headend::cli::Cli;

fn main() -> io::Result<()> {
    let folder = env::args_os().nth(1).ok_or(io::Error::other("usage: manuals FOLDER"))?;
    fs::create_dir_all(&folder)?;
    clap_mangen::generate_to(Cli::command(), &folder)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Cli::command(), "headend", &folder)?;
    }
    Ok(())
}
