//! A job array on a real Slurm of one node, which listens only on loopback.

use std::net::{TcpListener, ToSocketAddrs};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::common::{finish_with_input, require};
use super::*;

struct Slurm {
    /// Under the system's temporary folder, since a socket's path must be short.
    state: tempfile::TempDir,
    daemons: Vec<Child>,
}

fn output_of(program: &str, argument: &str) -> String {
    text(&succeed(Command::new(program).arg(argument)).stdout).trim().to_owned()
}

impl Slurm {
    fn start() -> Slurm {
        require("sbatch", "slurm-client");
        let (host, user) = (output_of("uname", "-n"), output_of("id", "-un"));
        let is_loopback =
            (&*host, 0).to_socket_addrs().is_ok_and(|mut all| all.all(|at| at.ip().is_loopback()));
        assert!(is_loopback, "Slurm listens where {host} resolves to; make that 127.0.0.1 in /etc/hosts");
        let host = host.split('.').next().unwrap();
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [controller_port, node_port] = listeners.map(|listener| listener.local_addr().unwrap().port());

        let mut slurm = Slurm { state: tempfile::tempdir().unwrap(), daemons: Vec::new() };
        let state = slurm.state.path().display().to_string();
        let configuration = format!(
            "ClusterName=test
             SlurmctldHost={host}(127.0.0.1)
             SlurmctldPort={controller_port}
             SlurmdPort={node_port}
             CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
             SlurmUser={user}
             SlurmdUser={user}
             AuthInfo=socket={state}/munge.socket
             StateSaveLocation={state}/controller
             SlurmdSpoolDir={state}/node
             SlurmctldPidFile={state}/slurmctld.pid
             SlurmdPidFile={state}/slurmd.pid
             ProctrackType=proctrack/linuxproc
             TaskPlugin=task/none
             MailProg=/bin/true
             SelectType=select/cons_tres
             SelectTypeParameters=CR_CPU
             SlurmdParameters=config_overrides
             SchedulerParameters=sched_interval=1,batch_sched_delay=0
             MaxArraySize=8
             NodeName={host} NodeAddr=127.0.0.1 CPUs=3
             PartitionName=trials Nodes={host} State=UP\n"
        );
        fs::write(slurm.state.path().join("slurm.conf"), configuration).unwrap();
        let key = slurm.state.path().join("munge.key");
        fs::write(&key, format!("{state:#<64}")).unwrap();
        fs::set_permissions(&key, fs::Permissions::from_mode(0o600)).unwrap();

        let file = |option: &str, name: &str| format!("--{option}={state}/munge.{name}");
        let files = [
            file("socket", "socket"),
            file("key-file", "key"),
            file("pid-file", "pid"),
            file("seed-file", "seed"),
        ];
        // munged wants every user to be able to reach its socket.
        fs::set_permissions(slurm.state.path(), fs::Permissions::from_mode(0o755)).unwrap();
        slurm.spawn("munged", "munge", &[&["--foreground".to_owned()], &files[..]].concat());
        slurm.wait_until(|| slurm.state.path().join("munge.socket").exists());
        slurm.spawn("slurmctld", "slurmctld", &["-D".to_owned()]);
        slurm.spawn("slurmd", "slurmd", &["-D".to_owned()]);
        slurm.wait_until(|| slurm.ask("sinfo", &["--noheader", "--format=%T"]).trim() == "idle");
        slurm
    }

    fn spawn(&mut self, daemon: &str, package: &str, arguments: &[String]) {
        let log = fs::File::create(self.state.path().join(format!("{daemon}.log"))).unwrap();
        let mut command = Command::new(Path::new("/usr/sbin").join(daemon));
        self.configure(&mut command).args(arguments).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        let missing = |error| panic!("{daemon}: {error}; run scripts/test, or `apt-get install {package}`");
        self.daemons.push(command.spawn().unwrap_or_else(missing));
    }

    fn configure<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("SLURM_CONF", self.state.path().join("slurm.conf"))
    }

    fn ask(&self, client: &str, arguments: &[&str]) -> String {
        text(&finish(self.configure(Command::new(client).args(arguments))).stdout)
    }

    #[track_caller]
    fn wait_until(&self, holds: impl Fn() -> bool) {
        let started = Instant::now();
        let log =
            |daemon| fs::read_to_string(self.state.path().join(format!("{daemon}.log"))).unwrap_or_default();
        while !holds() {
            assert!(
                started.elapsed() < Duration::from_secs(120),
                "{}",
                ["munged", "slurmctld", "slurmd"].map(log).join("\n")
            );
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    fn drain(&self) {
        // An squeue that fails prints no jobs either.
        self.wait_until(|| self.ask("squeue", &["--format=%i"]).trim() == "JOBID");
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        for daemon in self.daemons.iter_mut().rev() {
            _ = kill_process(Pid::from_child(daemon), Signal::TERM);
            _ = daemon.wait();
        }
    }
}

#[test]
fn an_array_gives_the_local_result_and_only_a_missing_shard_is_run_again() {
    let (slurm, lab) = (Slurm::start(), Lab::with("campaign/filter"));
    let (directory, out) = ("it's a \"lab\"", "the lab's $results 100%a");
    fs::create_dir(lab.path(directory)).unwrap();
    fs::rename(lab.path("guest"), lab.path(directory).join("o'guest 1")).unwrap();
    let campaign = |options: &str, out: &str| {
        let mut command = lab.campaign(&format!("-n 12 --schemes replay,none --audit 100% {options}"));
        command.args(["--out", out, "--directory", directory, "--", "./o'guest 1", "don't \"split\" $this"]);
        finish_with_input(slurm.configure(&mut command), b"input")
    };
    let without_commands = |out: &str| -> Vec<Row> {
        lab.rows(out)
            .into_iter()
            .map(|row| row.into_iter().filter(|(key, _)| key != "command").collect())
            .collect()
    };
    assert_ends(&campaign("", "local"), 0, &[]);
    assert_ends(
        &campaign("--slurm --partition absent --shards 3", out),
        125,
        &["sbatch refused", "nvalid partition"],
    );
    assert_ends(&campaign("--slurm --partition trials --shards 9", out), 125, &["MaxArraySize"]);

    let cluster = "--slurm --partition trials --time 7 --account science";
    assert_ends(&campaign(&format!("{cluster} --shards 3"), out), 0, &["submitted shards 0-2 of 3"]);
    let jobs = slurm.ask("scontrol", &["show", "jobs"]);
    assert!(
        ["Partition=trials", "TimeLimit=00:07:00", "Account=science"]
            .iter()
            .all(|field| jobs.contains(field)),
        "{jobs}"
    );
    slurm.drain();
    assert_eq!(without_commands(out), without_commands("local"));
    let summary = |out: &str| text(&succeed(lab.reptfd("report").arg(out)).stdout);
    assert_eq!(summary(out), summary("local"), "as many trials were audited");

    fs::remove_file(lab.path(out).join("results/1-of-3.jsonl")).unwrap();
    assert_ends(&finish(lab.reptfd("report").arg(out)), 1, &["from shard 1/3"]);
    assert_ends(&campaign(cluster, out), 0, &["submitted shards 1 of 3"]);
    slurm.drain();
    assert_eq!(without_commands(out), without_commands("local"));
    let runs = |shard| {
        fs::read_to_string(lab.path(out).join(format!("slurm/shard-{shard}.log")))
            .unwrap()
            .matches("reptfd: ran ")
            .count()
    };
    assert_eq!([0, 1, 2].map(runs), [1, 2, 1]);

    let odd = "back\\slash %a";
    assert_ends(&campaign(&format!("{cluster} --shards 2"), odd), 0, &[]);
    slurm.drain();
    assert_eq!(without_commands(odd), without_commands("local"));
    assert!(
        ["shard-0", "shard-1", "report"]
            .iter()
            .all(|log| lab.path(odd).join(format!("slurm/{log}.log")).exists())
    );
}

#[test]
fn options_for_sbatch_leave_one_array_and_one_report() {
    let (slurm, lab) = (Slurm::start(), Lab::with("campaign/filter"));
    let submit = |options: &str| {
        let mut command = lab
            .campaign(&format!("-n 8 --out out --slurm --partition trials --shards 8 {options} -- ./guest"));
        finish(slurm.configure(&mut command).env("SBATCH_ARRAY_INX", "0-2"))
    };
    assert_ends(&submit("--sbatch=--test-only"), 125, &["gave no id", "to start at"]);
    // As many shards as MaxArraySize.
    assert_ends(&submit("--sbatch=--hold --sbatch=--quiet --sbatch=--array=0-3%2"), 0, &["shards 0-7 of 8"]);
    let queue = slurm.ask("squeue", &["--noheader", "--sort=j", "--format=%j %K"]);
    assert_eq!(queue, "reptfd-report N/A\nreptfd-shard 0-7%2\n");
}

/// Slurm ends a job at its time limit with the same signals, but a limit is a minute at least.
#[test]
fn a_shard_that_is_ended_keeps_its_trials_and_is_reported() {
    let (slurm, lab) = (Slurm::start(), Lab::with("campaign/filter"));
    let plan = "-n 1000000 --out out --slurm --partition trials --shards 1 -- ./guest";
    succeed(slurm.configure(&mut lab.campaign(plan)));
    let read = |name: &str| fs::read_to_string(lab.path("out").join(name)).unwrap();
    slurm.wait_until(|| read("results/0-of-1.jsonl").contains('\n'));
    slurm.ask("scancel", &["--name=reptfd-shard"]);
    slurm.drain();
    assert!(read("slurm/shard-0.log").contains("CANCELLED"));
    assert!(read("slurm/report.log").contains("of 1,000,000 trials are missing"));
    assert!(!lab.rows("out").is_empty());
}

/// Several clusters need an accounting database, so a script stands in for sbatch.
#[test]
fn the_report_follows_the_array_to_its_cluster() {
    let lab = Lab::with("campaign/filter");
    // It exits as `sbatch --wait` does for a job that failed.
    let script = "#!/bin/sh\necho \"$*\" >> calls; echo 'sbatch: low on hours' >&2; echo '41;east'; exit 1\n";
    // A file that this process had open for writing could be busy in another test's child.
    succeed(shell("printf %s \"$0\" > sbatch; /bin/chmod +x sbatch").arg(script).current_dir(lab.path("")));
    let mut command =
        lab.campaign("-n 2 --out out --slurm --sbatch=--clusters=east,west --sbatch=--wait -- ./guest");
    assert_ends(&finish(command.env("PATH", lab.path(""))), 0, &["as job 41", "low on hours"]);
    let calls = fs::read_to_string(lab.path("calls")).unwrap();
    let report = calls.lines().nth(1).unwrap();
    assert!(report.contains("--dependency=afterany:41 "), "{report}");
    assert_eq!(report.split(' ').rfind(|word| word.starts_with("--clusters")), Some("--clusters=east"));
}

#[test]
fn an_evaluation_goes_through_an_array_too() {
    let (slurm, lab) = (Slurm::start(), Lab::with("workloads/fft"));
    fs::write(lab.path("it's a.toml"), "[[program]]\ncommand = \"./guest 2 6\"\n").unwrap();
    let evaluate = |options: &str| {
        let mut command = reptfd();
        command.current_dir(lab.path("")).args(["evaluate", "--seeds=2", "--schemes=tdb"]);
        finish(slurm.configure(command.args(options.split(' ')).args(["--", "it's a.toml"])))
    };
    assert_ends(&evaluate("--out local"), 0, &[]);
    assert_ends(&evaluate("--out shared --slurm --shards 3 --partition trials"), 0, &["shards 0-2 of 3"]);
    slurm.drain();
    let sheet = |out: &str| fs::read_to_string(lab.path(out).join("results.csv")).unwrap();
    assert_eq!(sheet("shared"), sheet("local"));
    assert_ends(&evaluate("--out shared --slurm"), 0, &["made 0 runs"]);
}
