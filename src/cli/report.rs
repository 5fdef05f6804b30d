//! `reptfd report`.

use std::path::PathBuf;

use clap::Args;

use super::{print, say};
use crate::campaign::Folder;
use crate::evaluate;
use crate::machine::Error;
use crate::report::campaign::Report;

/// The exit status of a report that lacks some trials.
const INCOMPLETE: u8 = 1;

#[derive(Args)]
pub struct Arguments {
    /// The folder of a campaign or of an evaluation
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn main(arguments: &Arguments) -> Result<u8, Error> {
    if evaluate::Folder::exists(&arguments.folder) {
        return super::evaluate::write_report(&evaluate::Folder::open(&arguments.folder)?, false);
    }
    write(&Folder::open(&arguments.folder)?, false)
}

pub fn write(folder: &Folder, quiet: bool) -> Result<u8, Error> {
    let report = Report { folder, results: &folder.results()? };
    if !quiet {
        print(&report.summary())?;
    }
    let sheet = folder.publish("trials.csv", &report.csv())?;
    let page = folder.publish("report.html", report.html().as_bytes())?;
    if !quiet {
        say(format!("wrote {} and {}", page.display(), sheet.display()));
    }
    Ok(report.missing().map(say).map_or(0, |()| INCOMPLETE))
}
