//! Debian's own mips64el programs give the same output and files as the host's builds of them: in
//! every mode, from a recording, and across a fault and its rollback.

mod common;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use common::{Case, require};

fn sysroot() -> PathBuf {
    let sysroot = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sysroot");
    assert!(
        sysroot.join(".packages").exists(),
        "no mips64el programs: run `scripts/fetch-sysroot {sysroot:?}`"
    );
    sysroot
}

/// Lines of a word and a number: compressible, unsorted and the same every time.
fn table(lines: u64) -> Vec<u8> {
    const WORDS: [&str; 7] = ["core", "cache", "mesh", "grant", "span", "order", "segment"];
    let line = |index: u64| {
        let draw = (index + 1).pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        format!("{} {}\n", WORDS[draw as usize % WORDS.len()], draw % 10_000)
    };
    (0..lines).map(line).collect::<String>().into()
}

/// Time stamps are fixed, because archives hold them.
fn write_inputs(folder: &Path) {
    fs::create_dir_all(folder.join("tree/deep/deeper")).unwrap();
    for (name, lines) in
        [("large", 14_000), ("small", 2000), ("tree/empty", 0), ("tree/deep/deeper/leaf", 100)]
    {
        let path = folder.join(name);
        fs::write(&path, table(lines)).unwrap();
        File::open(path)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30))
            .unwrap();
    }
}

struct Tool {
    path: &'static str,
    package: &'static str,
    cores: u32,
}

const BUSYBOX: Tool = Tool { path: "bin/busybox", package: "busybox", cores: 1 };
const PIGZ: Tool = Tool { path: "usr/bin/pigz", package: "pigz", cores: 4 };
const XZ: Tool = Tool { path: "usr/bin/xz", package: "xz-utils", cores: 4 };
const SQLITE: Tool = Tool { path: "usr/bin/sqlite3", package: "sqlite3", cores: 1 };
const DASH: Tool = Tool { path: "bin/dash", package: "dash", cores: 4 };
const MAKE: Tool = Tool { path: "usr/bin/make", package: "make", cores: 4 };
const PYTHON: Tool = Tool { path: "usr/bin/python3.11", package: "python3.11", cores: 2 };

impl Tool {
    fn matches_host(&self, args: &[&str], input: &[u8]) {
        let case = Case::new(sysroot().join(self.path))
            .options([Path::new("-L"), &sysroot()])
            .options(["--cores", &self.cores.to_string()])
            .args(args)
            .input(input)
            .prepare(write_inputs);
        let name = self.path.rsplit('/').next().unwrap();
        let host = case.run_with(&mut Command::new(require(name, self.package)));
        assert!(host.status == 0 && !host.stdout.is_empty(), "on the host:\n{}", host.stderr);
        case.matches(&host);

        // Late, so that there is input and output to get right. In every core, since some may be idle.
        let cycle = case.run_with_stats().1["first_run_cycles"].as_u64().unwrap() * 2 / 3;
        let faults =
            (0..self.cores).map(|core| format!("--inject=site=gpr,cycle={cycle},core={core},reg=sp,bit=40"));
        let (outcome, stats) = case.options(faults).run_with_stats();
        outcome.assert_matches(&host, "a run with a fault");
        assert!(stats["rollbacks"].as_u64().unwrap() >= 1, "no rollback:\n{}", outcome.stderr);
    }
}

#[test]
fn busybox_sort() {
    BUSYBOX.matches_host(&["sort"], &table(2000));
}

#[test]
fn busybox_sha256sum() {
    BUSYBOX.matches_host(&["sha256sum", "large", "small", "tree/empty"], &[]);
}

#[test]
fn busybox_awk() {
    let program =
        r#"{ sum += $2 / 7 } /^mesh/ { print NR, $2 > "meshes" } END { printf "%d %.6f\n", NR, sum }"#;
    BUSYBOX.matches_host(&["awk", program], &table(500));
}

#[test]
fn busybox_tar() {
    BUSYBOX.matches_host(&["tar", "cf", "-", "large", "tree/empty", "tree/deep/deeper/leaf"], &[]);
}

/// The matches lie on one path, so the order of entries in a folder does not show.
#[test]
fn busybox_find() {
    BUSYBOX.matches_host(&["find", "tree", "-type", "d", "-o", "-size", "+1"], &[]);
}

#[test]
fn pigz_on_four_threads() {
    PIGZ.matches_host(&["-p4", "--blocksize", "32", "--no-name"], &table(14_000));
}

#[test]
fn xz_on_four_threads() {
    XZ.matches_host(&["-T4", "-0", "--block-size=32KiB", "--stdout", "large"], &[]);
}

#[test]
fn sqlite_with_a_database_file() {
    let script = "
        create table counts(word text, number integer);
.separator ' '
.import small counts
        create index by_number on counts(number);
        begin; delete from counts where number < 5000; rollback;
        update counts set number = -number where word = 'mesh';
        select word, count(*), sum(number), round(avg(number), 3) from counts group by word order by word;
        pragma integrity_check;
    ";
    SQLITE.matches_host(&["-batch", "-bail", "-init", "/dev/null", "database"], script.as_bytes());
}

#[test]
fn dash_with_subshells_jobs_and_a_script() {
    let script = r#"
        here=$(cd tree/deep && echo *); echo "$here" | { read -r word; echo "read $word"; }
        (exit 3); echo "status $?"
        printf '#!/bin/sh\necho "$0 got $1"\n' >script; /bin/busybox chmod +x script; ./script argument
        /bin/busybox mkfifo fifo; echo "through a FIFO" >fifo & read -r line <fifo; echo "$line"; wait
        trap 'echo trapped' USR1; (kill -USR1 $$)
        /bin/busybox sleep 100 & kill -KILL $!; wait $!; echo "killed $?"
        (ulimit -s 4096; /bin/sh -c 'ulimit -s')
        { /bin/busybox sleep 0.2; echo "after the shell"; } &
        echo "the shell's last"
    "#;
    DASH.matches_host(&["-c", script], &[]);
}

#[test]
fn busybox_pipeline() {
    let tools = ["grep -v mesh", "cut -c1-6", "sort", "uniq -c", "gzip", "gunzip", "tee counts", "head -n 5"];
    DASH.matches_host(&["-c", &tools.map(|tool| format!("/bin/busybox {tool}")).join(" | ")], &table(500));
}

#[test]
fn make_with_parallel_jobs() {
    let makefile = "
words := $(shell /bin/busybox echo core mesh span)
all: $(words)\n\t@/bin/busybox wc -l $^ && echo done
$(words): small\n\t@/bin/busybox head -n 200 $< | /bin/busybox grep $@ >$@
";
    MAKE.matches_host(&["-j3", "-f", "-"], makefile.as_bytes());
}

#[test]
fn python_subprocess_and_multiprocessing() {
    let program = r#"
import multiprocessing, subprocess

def work(connection, total):
    for number in iter(connection.recv, None):
        with total.get_lock():
            total.value += number
        connection.send(number * number)

print(subprocess.run(["/bin/busybox", "tr", "a-z", "A-Z"], input=b"quiet", capture_output=True).stdout)
print(subprocess.call("exit 3", shell=True), flush=True)
(ours, theirs), total = multiprocessing.Pipe(), multiprocessing.Value("i")
worker = multiprocessing.Process(target=work, args=(theirs, total))
worker.start()
print([ours.send(number) or ours.recv() for number in range(5)])
ours.send(None)
worker.join()
print(total.value, worker.exitcode, flush=True)
with multiprocessing.Pool(2) as pool:
    print(pool.map(abs, range(-4, 4)))
"#;
    PYTHON.matches_host(&["-I", "-S", "-B", "-c", program], &[]);
}

/// The host's builds would describe the host.
#[test]
fn lscpu_and_lstopo_show_the_configured_machine() {
    let describe = |path: &str, args: &[&str]| {
        Case::new(sysroot().join(path))
            .options([Path::new("-L"), &sysroot()])
            .options(["--cores", "2", "--set", "l1d.size=16KB", "--set", "l2.size=2MB", "--set", "l2.ways=8"])
            .options(["--set", "line=64"])
            .args(args)
    };
    describe("usr/bin/lscpu", &["--caches=NAME,ONE-SIZE,ALL-SIZE,WAYS,COHERENCY-SIZE"]).prints(
        "NAME ONE-SIZE ALL-SIZE WAYS COHERENCY-SIZE\n\
         L1d       16K      32K    4             64\n\
         L1i       64K     128K    4             64\n\
         L2         2M       2M    8             64\n",
    );
    describe("usr/bin/lscpu", &["--extended=CPU,CORE,SOCKET,CACHE"])
        .prints("CPU CORE SOCKET L1d:L1i:L2\n  0    0      0 0:0:0\n  1    1      0 1:1:0\n");
    describe("usr/bin/lstopo-no-graphics", &[]).prints(
        "Machine (4096MB total) + Package L#0
  NUMANode L#0 (P#0 4096MB)
  L2 L#0 (2048KB)
    L1d L#0 (16KB) + L1i L#0 (64KB) + Core L#0 + PU L#0 (P#0)
    L1d L#1 (16KB) + L1i L#1 (64KB) + Core L#1 + PU L#1 (P#1)
",
    );
}
