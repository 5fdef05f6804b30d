//! Runs the commands of docs/first-race.md, and looks for the output that it shows.

use std::path::Path;
use std::process::Command;

use crate::assert_in_order;
use crate::common::{finish, reptfd, scratch, text};
use crate::session::Server;

/// Without addresses, cycles and folders, which depend on the compiler, the model and the checkout.
fn essence(text: &str) -> String {
    let word = |word: &str| {
        let is_cycle = word.len() > 3 && word.bytes().all(|byte| byte.is_ascii_digit());
        let is_address = word.starts_with("0x") && word.len() > 6;
        if is_cycle || is_address { "N" } else { word.rsplit('/').next().unwrap() }.to_owned()
    };
    text.replace(env!("CARGO_TARGET_TMPDIR"), "").split_whitespace().map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_documented_race_is_found_as_documented() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = std::fs::read_to_string(root.join("docs/first-race.md")).unwrap();
    let blocks = page.split("```console\n").skip(1).map(|block| block.split("```").next().unwrap());

    let folder = scratch();
    std::os::unix::fs::symlink(root.join("guest"), folder.path().join("guest")).unwrap();
    let binaries = Path::new(reptfd().get_program()).parent().unwrap().display().to_string();
    let shell = |script: &str| {
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(&folder);
        command.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()));
        command
    };

    let (mut shown, mut output, mut server, mut commands) = (Vec::new(), String::new(), None, Vec::new());
    for line in blocks.flat_map(str::lines) {
        match (line.strip_prefix("$ "), line.strip_prefix("(gdb) ")) {
            (Some(script), _) if script.ends_with('&') => {
                let script = script.trim_end_matches('&').replace("1234", "0");
                server = Some(Server::start(&mut shell(&format!("exec {script}"))));
            }
            (Some("gdb-multiarch"), _) | (_, Some("target remote :1234")) => {}
            (_, Some("quit")) => output += &server.take().unwrap().debug(&commands).gdb,
            (_, Some(command)) => commands.push(command),
            (Some(script), _) => output += &text(&finish(&mut shell(&format!("({script}) 2>&1"))).stdout),
            _ if line.trim() == "..." => {}
            _ => shown.push(essence(line)),
        }
    }
    assert!(
        commands.contains(&"reverse-continue") && shown.iter().any(|line| line.contains("current = NULL"))
    );
    assert_in_order(&essence(&output), &shown.iter().map(String::as_str).collect::<Vec<_>>());
}
