//! How a campaign's outcomes were arrived at: which were simulated, inferred and audited.

use super::Report;
use crate::campaign::{Shortcut, Trial};
use crate::report::table::Style::{Number, Text};
use crate::report::table::Table;
use crate::text::grouped;

/// The cell of `trials.csv`. It is empty where the folder does not say.
pub fn ended_by(trial: &Trial) -> String {
    match trial.ended_by() {
        Some(shortcut) => shortcut.to_string(),
        None if trial.course.is_some() => "run".to_owned(),
        None => String::new(),
    }
}

impl Report<'_> {
    fn count(&self, counts: impl Fn(&Trial) -> bool) -> String {
        grouped(self.results.trials.iter().filter(|trial| counts(trial)).count() as u64)
    }

    /// A sentence a line. Like the table, they do not depend on the order in which trials ran.
    pub(super) fn provenance(&self) -> Vec<String> {
        if !self.folder.keeps_courses() {
            return Vec::new();
        }
        let mut sentences = vec![format!(
            "Outcomes: {} simulated to the end, {} inferred by a shortcut, and {} of those audited by a full run.",
            self.count(|trial| trial.ended_by().is_none()),
            self.count(|trial| trial.ended_by().is_some()),
            self.count(|trial| trial.ended_by().is_some() && trial.is_audited()),
        )];
        let turned_off: Vec<String> = self.results.turned_off().iter().map(Shortcut::to_string).collect();
        if !turned_off.is_empty() {
            sentences.push(format!(
                "After an audit disagreed, these shortcuts were turned off, and no outcome relies on them: {}.",
                turned_off.join(", ")
            ));
        }
        if self.folder.surveys().iter().any(|survey| survey.minds_pauses) {
            sentences.push(
                "Long pauses change the guest's result, so the shortcuts rollback and clean were not used."
                    .into(),
            );
        }
        sentences.push(format!("Cycles are those of timing model {}.", self.folder.timing_model()));
        sentences
    }

    pub(super) fn by_shortcut(&self) -> Table {
        let mut table =
            Table::new([("shortcut", Text), ("effect", Text), ("trials", Number), ("audited", Number)]);
        let turned_off = self.results.turned_off();
        for shortcut in Shortcut::ALL {
            let effect = match shortcut.ends_a_trial() {
                _ if turned_off.contains(&shortcut) => "turned off",
                true => "ends a trial",
                false => "skips a part",
            };
            table.push([
                shortcut.to_string(),
                effect.to_owned(),
                self.count(|trial| trial.shortcuts().contains(&shortcut)),
                self.count(|trial| trial.shortcuts().contains(&shortcut) && trial.is_audited()),
            ]);
        }
        table
    }

    /// What a reader must know before trusting the figures.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        if !self.folder.keeps_courses() {
            caveats.push(format!(
                "this campaign is in format 1, which does not say how a trial ended: any masked or recovered \
                 outcome may have been inferred, and none was audited. Its cycles are those of timing model {}",
                self.folder.timing_model()
            ));
        }
        if self.results.trials.iter().any(Trial::is_our_failure) {
            caveats.push(format!(
                "reptfd itself failed in {} of the trials. They count as crashes, and trials.csv has their commands",
                self.count(Trial::is_our_failure)
            ));
        }
        for (shortcut, evidence) in &self.results.blamed {
            let evidence = evidence.as_ref().map(|it| format!(": {}", it.describe())).unwrap_or_default();
            caveats.push(format!("the shortcut {shortcut} failed its audit and is turned off{evidence}"));
        }
        caveats
    }
}
