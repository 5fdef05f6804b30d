//! Runs the commands that a page of the manual shows, and looks for the output that it shows.

use std::path::Path;
use std::process::Command;

use super::{finish, reptfd, scratch, text};

/// Without figures, addresses and folders, which depend on the compiler, the model and the checkout.
fn essence(line: &str) -> String {
    let word = |word: &str| {
        let is_figure = word.trim_start_matches(['(', '+', '-']).starts_with(|c: char| c.is_ascii_digit());
        if is_figure { "N" } else { word.rsplit('/').next().unwrap() }.to_owned()
    };
    line.split_whitespace().map(word).collect::<Vec<_>>().join(" ")
}

/// Runs each `$ ` line of the page's `console` blocks, in a folder that has `guest/`. Every other line but `...` must
/// be in the output of the command before it. Returns the folder, and all lines of output.
pub fn run_page(path: &str) -> (tempfile::TempDir, Vec<String>) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = std::fs::read_to_string(root.join(path)).unwrap().replace("\\\n", "");
    let blocks = page.split("```console\n").skip(1).map(|block| block.split("```").next().unwrap());
    let folder = scratch();
    for name in ["guest", "suites"] {
        std::os::unix::fs::symlink(root.join(name), folder.path().join(name)).unwrap();
    }
    let binaries = Path::new(reptfd().get_program()).parent().unwrap().display().to_string();

    let (mut all, mut output) = (Vec::new(), String::new());
    for line in blocks.flat_map(str::lines).filter(|line| !["", "..."].contains(&line.trim())) {
        if let Some(script) = line.strip_prefix("$ ") {
            let mut shell = Command::new("sh");
            shell.args(["-c", &format!("({script}) 2>&1")]).current_dir(&folder);
            let ran = finish(shell.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap())));
            output = text(&ran.stdout);
            assert!(ran.status.success(), "{script}\n{output}");
            all.extend(output.lines().map(str::to_owned));
        } else {
            assert!(
                output.lines().any(|found| essence(found) == essence(line)),
                "no line like\n{line}\nin\n{output}"
            );
        }
    }
    assert!(!all.is_empty(), "{path} shows no command");
    (folder, all)
}
