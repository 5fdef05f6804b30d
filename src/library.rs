//! Campaigns from Rust.

use std::path::Path;
use std::sync::Arc;

use crate::batch::{Monitor, Shard, workers};
use crate::campaign::{
    self, Comparison, Effort, Folder, Guest, Judgement, Output, OwnJudge, Plan, Scope, Summary, Trial,
};
use crate::fault::{FaultModel, Site};
use crate::machine::{Error, Job};
use crate::report::campaign::Report;
use crate::scheme::Scheme;
use crate::settings::Settings;

/// Many runs of a job, each with a fault, as `reptfd campaign` makes them.
///
/// ```
/// use reptfd::{Campaign, Job, Judgement, Mode, Scheme, Site};
///
/// # let folder = tempfile::tempdir()?;
/// let job = Job::new("guest/demo/demo.elf").mode(Mode::Functional);
/// let results = Campaign::new(job, 10)
///     .sites([Site::Gpr, Site::Result])
///     .judge(|_golden, faulty| Judgement { is_acceptable: faulty.status() == 0, quality: None })
///     .run(folder.path())?;
/// assert_eq!(results.trials.len(), 10);
/// assert!(results.summary.schemes[&Scheme::None].sites[&Site::Gpr].sdc_avf.is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Campaign {
    job: Job,
    trials: u64,
    schemes: Vec<Scheme>,
    sites: Vec<Site>,
    scope: Scope,
    comparison: Comparison,
    stdin: Arc<[u8]>,
    jobs: Option<u16>,
}

/// What a campaign's folder holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CampaignResults {
    /// In order of scheme and number.
    pub trials: Vec<Trial>,
    /// The figures of `summary.json`.
    pub summary: Summary,
}

struct Unwatched;

impl Monitor for Unwatched {
    fn stage(&self, doing: &str) {
        log::info!("{doing}");
    }

    fn advance(&self) {}

    fn is_interrupted(&self) -> bool {
        false
    }
}

impl Campaign {
    /// So many trials, under the job's scheme and at the standard sites. The job's own faults and limit on
    /// instructions are left out.
    pub fn new(job: Job, trials: u64) -> Campaign {
        Campaign {
            schemes: vec![job.effective_scheme()],
            job,
            trials,
            sites: Vec::new(),
            scope: Scope::default(),
            comparison: Comparison::default(),
            stdin: Arc::default(),
            jobs: None,
        }
    }

    /// As `--schemes`. Each gets all the trials.
    pub fn schemes(self, schemes: impl IntoIterator<Item = Scheme>) -> Campaign {
        Campaign { schemes: schemes.into_iter().collect(), ..self }
    }

    /// As `--sites`.
    pub fn sites(self, sites: impl IntoIterator<Item = Site>) -> Campaign {
        Campaign { sites: sites.into_iter().collect(), ..self }
    }

    /// As `--function`.
    pub fn function(mut self, name: impl Into<String>) -> Campaign {
        self.scope.function = Some(name.into());
        self
    }

    /// As `--model`.
    pub fn model(mut self, model: FaultModel) -> Campaign {
        self.scope.model = model;
        self
    }

    /// As `--detected-status`.
    pub fn detected_status(mut self, status: u8) -> Campaign {
        self.comparison.detected_status.push(status);
        self
    }

    /// The guest's standard input.
    pub fn stdin(self, bytes: &[u8]) -> Campaign {
        Campaign { stdin: bytes.into(), ..self }
    }

    /// As `--jobs`: how many trials run at a time.
    pub fn jobs(self, jobs: u16) -> Campaign {
        Campaign { jobs: Some(jobs.max(1)), ..self }
    }

    /// Has `judge` decide each trial that exits with another result. It is given the golden run's output and then
    /// the trial's, on any thread, and must accept the golden run itself.
    pub fn judge(
        mut self,
        judge: impl Fn(&Output, &Output) -> Judgement + Send + Sync + 'static,
    ) -> Campaign {
        (self.comparison.own_judge, self.comparison.has_own_judge) = (Some(OwnJudge(Arc::new(judge))), true);
        self
    }

    /// Runs the trials that `folder` lacks, and writes its report.
    pub fn run(self, folder: impl AsRef<Path>) -> Result<CampaignResults, Error> {
        let Campaign { mut job, trials, schemes, sites, mut scope, comparison, stdin, jobs } = self;
        if job.settings.memory_limit == Settings::default().memory_limit {
            job.settings.memory_limit = Plan::MEMORY_LIMIT;
        }
        scope.choose_sites(&sites, Site::standard().filter(|_| sites.is_empty()), job.mode)?;
        let plan =
            Plan { comparison, ..Plan::new(Guest::new(&job, &stdin)?, trials, schemes, scope) }.settled()?;
        let folder = Folder::prepare(folder.as_ref(), plan, Shard::WHOLE, Some(stdin), &Unwatched)?;
        let effort = Effort { jobs: workers::count(jobs), engine: job.engine, shortcuts: true };
        let mut results = folder.results()?;
        // An audit may withdraw trials that were done.
        while results.count_pending(folder.plan(), Shard::WHOLE) != 0 {
            campaign::run(&folder, Shard::WHOLE, &results, effort, &Unwatched)?;
            results = folder.results()?;
        }
        let report = Report::new(&folder, &results, None);
        report.publish()?;
        Ok(CampaignResults { summary: report.summary, trials: results.trials })
    }

    /// Reads a folder of any format, finished or not.
    pub fn read(folder: impl AsRef<Path>) -> Result<CampaignResults, Error> {
        let folder = Folder::open(folder.as_ref())?;
        let results = folder.results()?;
        Ok(CampaignResults { summary: Summary::new(&folder, &results, None), trials: results.trials })
    }
}
