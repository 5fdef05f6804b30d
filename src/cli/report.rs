//! `reptfd report`, which is also how a campaign and an evaluation end.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;

use super::campaign::fit_per_mbit;
use super::{print, say};
use crate::batch::store;
use crate::machine::Error;
use crate::report::campaign::{Report, SideBySide};
use crate::{campaign, evaluate, report};

/// The exit status of a report that lacks some trials or runs.
const INCOMPLETE: u8 = 1;

#[derive(Args)]
pub struct Arguments {
    /// The folder of a campaign or of an evaluation; several campaigns are compared with the first
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// With several campaigns: write their comparison as report.html and summary.json here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Another raw rate than the campaign's, in FIT for each million bits
    #[arg(long, value_name = "X", value_parser = fit_per_mbit)]
    fit_per_mbit: Option<f64>,
}

pub fn main(arguments: &Arguments) -> Result<u8, Error> {
    match (&arguments.folders[..], &arguments.out) {
        ([_], Some(_)) => Err(Error::new(
            "one folder's report goes into that folder; leave out --out, or name another to compare",
        )),
        ([path], None) if evaluate::Folder::exists(path) => {
            write_evaluation(&evaluate::Folder::open(path)?, false)
        }
        ([path], None) => write_campaign(&campaign::Folder::open(path)?, arguments.fit_per_mbit, false),
        (paths, out) => compare(paths, out.as_deref(), arguments.fit_per_mbit),
    }
}

pub fn write_campaign(
    folder: &campaign::Folder,
    fit_per_mbit: Option<f64>,
    quiet: bool,
) -> Result<u8, Error> {
    let results = folder.results()?;
    let report = Report::new(folder, &results, fit_per_mbit);
    if !quiet {
        print(&report.text())?;
    }
    let page = report.publish()?;
    if !quiet {
        say(format!("wrote {}, with trials.csv and summary.json beside it", page.display()));
    }
    for caveat in report.caveats() {
        say(caveat);
    }
    Ok(conclude(report.missing()))
}

fn compare(paths: &[PathBuf], out: Option<&Path>, fit_per_mbit: Option<f64>) -> Result<u8, Error> {
    if let Some(path) = paths.iter().find(|path| evaluate::Folder::exists(path)) {
        return Err(Error::new(format!(
            "{} holds an evaluation, and only campaigns are compared; report it alone",
            path.display()
        )));
    } else if let Some(out) = out.filter(|out| campaign::Folder::exists(out) || evaluate::Folder::exists(out))
    {
        return Err(Error::new(format!(
            "{} has a report of its own; give --out a new folder",
            out.display()
        )));
    }
    let mut opened = Vec::new();
    for path in paths {
        let folder = campaign::Folder::open(path)?;
        opened.push((path.display().to_string(), folder.results()?, folder));
    }
    let campaigns: Vec<_> = opened
        .iter()
        .map(|(name, results, folder)| (name.clone(), Report::new(folder, results, fit_per_mbit)))
        .collect();
    let compared = SideBySide::new(&campaigns)?;
    print(&compared.text())?;
    if let Some(out) = out {
        fs::create_dir_all(out).map_err(|error| store::cannot_write(out, error))?;
        store::replace(&out.join("summary.json"), compared.json().as_bytes())?;
        store::replace(&out.join("report.html"), compared.html().as_bytes())?;
        say(format!("wrote {}, with summary.json beside it", out.join("report.html").display()));
    }
    for line in compared.caveats() {
        say(line);
    }
    Ok(if campaigns.iter().all(|(_, report)| report.summary.is_complete) { 0 } else { INCOMPLETE })
}

pub fn write_evaluation(folder: &evaluate::Folder, quiet: bool) -> Result<u8, Error> {
    let report = report::evaluation::Report { plan: folder.plan(), results: &folder.results()? };
    let sheet = folder.publish("results.csv", &report.results_csv())?;
    folder.publish("cores.csv", &report.cores_csv())?;
    for (name, contents) in files_that_vary(&report) {
        folder.publish(&name, &contents)?;
    }
    let page = folder.publish("report.html", report.html().as_bytes())?;
    if !quiet {
        print(&report.summary())?;
        say(format!(
            "wrote {} and {}, with cores.csv and charts/ beside them",
            page.display(),
            sheet.display()
        ));
    }
    if let Some(warning) = report.regionless() {
        log::warn!("{warning}");
    }
    Ok(conclude(report.missing()))
}

/// Removes what was written for an `earlier` plan, and the next report might not replace.
pub fn withdraw_evaluation(earlier: &evaluate::Folder) -> Result<(), Error> {
    let report = report::evaluation::Report { plan: earlier.plan(), results: &earlier.results()? };
    for (name, _) in files_that_vary(&report) {
        earlier.withdraw(&name);
    }
    Ok(())
}

/// Those that one plan has and another lacks, with their contents.
fn files_that_vary(report: &report::evaluation::Report<'_>) -> Vec<(String, Vec<u8>)> {
    let intervals = report.intervals_csv().map(|sheet| ("intervals.csv".to_owned(), sheet));
    let charts = report.chart_files().map(|(name, svg)| (format!("charts/{name}"), svg.into_bytes()));
    charts.chain(intervals).collect()
}

/// Says what a report lacks, if anything, and returns the exit status.
fn conclude(missing: Option<String>) -> u8 {
    let Some(missing) = missing else { return 0 };
    say(missing);
    INCOMPLETE
}
