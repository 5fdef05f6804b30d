//! qemu-user's options, variables and log items, and its way of being a `binfmt_misc` interpreter.

use std::process::{Command, Output};

use crate::common::{assert_ends, finish, guest, qemu, reptfd, scratch, succeed, text};
use crate::plugins::build;
use crate::{assert_in_order, words};

/// Prints its name, its arguments and two variables.
const ECHO: &str = "tests/process/arguments";

fn functional(options: &str) -> Command {
    let mut command = reptfd();
    command.args(["-q", "--mode", "functional"]).args(words(options));
    command
}

/// The first words of the lines of QEMU's help that describe something.
fn rows_of(option: &str, is_row: fn(&str) -> bool) -> Vec<Vec<String>> {
    let help = text(&finish(qemu().args(words(option))).stdout);
    help.lines()
        .filter(|line| is_row(line))
        .map(|line| line.split_whitespace().map(String::from).collect())
        .collect()
}

/// The guest ran, or the option that stopped it is named.
#[track_caller]
fn assert_runs_or_names(output: &Output, name: &str) {
    if !output.status.success() {
        assert_ends(output, 125, &["reptfd lacks", name]);
    }
}

#[test]
fn every_option_and_variable_in_qemus_help_is_known() {
    let (program, folder) = (guest("debug/counted"), scratch());
    let (plugin, _folder) = build("examples/count_plugin.c", &[]);
    let plugin = format!("{plugin},function=main");
    let mut rows = rows_of("-h", |line| line.starts_with('-') && line.contains(" QEMU_"));
    assert!(rows.len() >= 19, "{rows:?}");
    let added_by_version_10 = [
        "-t QEMU_RTSIG_MAP",
        "-one-insn-per-tb QEMU_ONE_INSN_PER_TB",
        "-tb-size QEMU_TB_SIZE",
        "-perfmap QEMU_PERFMAP",
        "-jitdump QEMU_JITDUMP",
    ];
    rows.extend(added_by_version_10.map(words));
    for row in rows.iter().filter(|row| row[0] != "-g") {
        let (option, variable) = (&row[0], row.iter().find(|word| word.starts_with("QEMU_")).unwrap());
        let value = match &option[1..] {
            "strace" | "singlestep" | "one-insn-per-tb" | "version" | "perfmap" | "jitdump" => None,
            "cpu" => Some("5KEf"),
            "E" => Some("A=1"),
            "d" => Some("nochain"),
            "dfilter" => Some("0+1"),
            "plugin" => Some(&*plugin),
            _ => Some("16384"),
        };
        let start = || {
            let mut command = functional("-strace -s 1M");
            command.current_dir(&folder);
            command
        };
        assert_runs_or_names(&finish(start().arg(option).args(value).arg(&program)), option);
        assert_runs_or_names(&finish(start().env(variable, value.unwrap_or("1")).arg(&program)), variable);
    }
}

#[test]
fn every_log_item_in_qemus_help_is_known() {
    let mut rows = rows_of("-d help", |line| line.contains("  ") || line.starts_with("trace:"));
    assert!(rows.len() >= 19, "{rows:?}");
    rows.extend(["op_plugin", "vpu", "invalid_mem"].map(words));
    for row in rows {
        let output = finish(functional("-D /dev/null -d").arg(&row[0]).arg(guest("debug/counted")));
        assert_runs_or_names(&output, &row[0]);
    }
}

#[test]
fn variables_and_options_combine_as_in_qemu() {
    for options in
        ["", "-0 first --0 second", "-U GREETING -E HOME=/", "-E GREETING=a,HOME=b -U HOME", "-0 ''"]
    {
        let [ours, expected] = [functional(""), qemu()].map(|mut emulator| {
            emulator.envs([
                ("QEMU_SET_ENV", "GREETING=hi"),
                ("QEMU_UNSET_ENV", "HOME"),
                ("QEMU_ARGV0", "-named"),
            ]);
            text(&succeed(emulator.args(words(options)).arg(guest(ECHO)).args(["-r", "-cpu", "help"])).stdout)
        });
        assert_eq!(ours, expected, "{options}");
    }
}

#[test]
fn variables_reach_their_options() {
    let (program, folder) = (guest("debug/counted"), scratch());
    let variables = [("QEMU_STRACE", ""), ("QEMU_LOG_FILENAME", "log.%d")];
    succeed(functional("").envs(variables).current_dir(&folder).arg(&program));
    let log = std::fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
    assert!(log.extension().unwrap().to_str().unwrap().parse::<u32>().is_ok(), "{log:?}");
    assert_in_order(&std::fs::read_to_string(log).unwrap(), &["exit_group(0)"]);

    for (variable, value, answer) in [
        ("QEMU_GDB", "/run/socket", "TCP port"),
        ("QEMU_STACK_SIZE", "big", "must be a size"),
        ("QEMU_PAGESIZE", "8192", "page_size"),
    ] {
        assert_ends(&finish(functional("").env(variable, value).arg(&program)), 125, &[answer, variable]);
    }
    assert_in_order(&text(&succeed(&mut functional("-cpu help")).stdout), &["Loongson-3A1000"]);
    assert_ends(&finish(&mut functional("-tb-size")), 125, &["-tb-size needs a value"]);
}

#[test]
fn variables_reach_no_isolated_run_and_empty_no_file_without_a_trace() {
    let folder = scratch();
    let output = |options| {
        let mut command = functional(options);
        command.envs([("QEMU_SET_ENV", "GREETING=hi"), ("QEMU_LOG_FILENAME", "log")]).current_dir(&folder);
        text(&succeed(command.arg(guest(ECHO))).stdout)
    };
    std::fs::write(folder.path().join("log"), "kept").unwrap();
    assert!(output("").contains("hi") && output("--isolated") != output("--isolated -E GREETING=hi"));
    assert_eq!(std::fs::read_to_string(folder.path().join("log")).unwrap(), "kept");
}

#[test]
fn registers_are_logged_in_qemus_layout() {
    let program = guest("debug/counted");
    let log = |options: &str| {
        let options = format!("--trace-function increment {options}");
        text(&succeed(functional(&options).arg(&program)).stderr)
    };
    let blocks = log("-d cpu,nochain");
    assert_eq!(blocks.matches("pc=0x").count(), 1002);
    assert_eq!(blocks.matches(" a1 00000000000002bc ").count(), 1);
    assert_eq!(log("-singlestep -d cpu,fpu").matches("\nf31: w:").count(), 5004);
    let json: serde_json::Value =
        serde_json::from_str(log("-d cpu --trace-format json").lines().last().unwrap()).unwrap();
    assert_eq!((&json["event"], &json["registers"]["a1"]), (&"cpu".into(), &"0x0".into()));

    // Up to the stack pointer, which is not QEMU's.
    let [ours, expected] = [functional(""), qemu()].map(|mut emulator| {
        let log = text(&succeed(emulator.args(["-d", "cpu"]).arg(&program)).stderr);
        log.lines().take(8).map(|line| line.split(" ds ").next().unwrap().to_owned()).collect::<Vec<_>>()
    });
    assert_eq!(ours, expected);
}

#[test]
fn an_interpreter_is_given_the_path_and_then_argv0() {
    let folder = scratch();
    // The kernel passes the path as it was given to `execve`, so it can look like a command of ours.
    std::fs::copy(guest(ECHO), folder.path().join("demo")).unwrap();
    let link = folder.path().join("mips64el-binfmt-P");
    std::os::unix::fs::symlink(reptfd().get_program(), &link).unwrap();
    let (shim, _folder) = build("tests/debug/preserved_argv0.c", &[]);
    let mut told_by_the_kernel = reptfd();
    told_by_the_kernel.env("LD_PRELOAD", shim);

    for mut interpreter in [Command::new(&link), told_by_the_kernel] {
        interpreter.current_dir(&folder).args(["demo", "-login", "--help"]);
        let output = succeed(&mut interpreter);
        assert_in_order(&text(&output.stdout), &["name: -login\nargument: [--help]\nGREETING: unset"]);
        assert_eq!(text(&output.stderr), "");
        let output = succeed(interpreter.env("REPTFD_OPTIONS", "--cores 2 -E 'GREETING=a b'"));
        assert_in_order(&text(&output.stdout), &["GREETING: a b"]);
        assert_in_order(&text(&output.stderr), &["instructions"]);
    }
    assert_ends(&finish(Command::new(&link).arg("demo")), 125, &["binfmt_misc"]);
}
