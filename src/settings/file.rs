//! Settings as a TOML file.

use std::fmt::Write;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::{ENTRIES, Settings, SettingsError};
use crate::text;

/// The version of the file format. A file without `version` is taken to be the first.
const VERSION: u64 = 1;

impl Settings {
    /// Applies the settings in a TOML file, as `--config` does.
    pub fn load(&mut self, path: &Path) -> Result<(), SettingsError> {
        let text = text::read(path)
            .map_err(|error| SettingsError(format!("cannot read {}: {error}", path.display())))?;
        self.apply_toml(&text).map_err(|error| SettingsError(format!("{}, {error}", path.display())))
    }

    pub(crate) fn apply_toml(&mut self, text: &str) -> Result<(), SettingsError> {
        let table = DeTable::parse(text).map_err(|error| {
            let line = text::line_of(text, error.span().map_or(0, |span| span.start));
            let hint = "write key = value, with quotes around words and sizes, as in size = \"32KB\"";
            SettingsError(format!("line {line}: {}; {hint}", error.message().trim()))
        })?;
        // A newer file may have keys that this reptfd lacks, so its version is what to speak of.
        if let Some(version) = table.get_ref().get("version") {
            let line = text::line_of(text, version.span().start);
            text::require_version(
                "these settings are",
                text[version.span()].trim_matches(['"', '\'']),
                VERSION,
            )
            .map_err(|problem| SettingsError(format!("line {line}: {problem}")))?;
        }
        self.apply_table(table.get_ref(), "", text)
    }

    fn apply_table(&mut self, table: &DeTable<'_>, prefix: &str, text: &str) -> Result<(), SettingsError> {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.get_ref());
            let written = match value.get_ref() {
                DeValue::Table(inner) => {
                    self.apply_table(inner, &format!("{key}."), text)?;
                    continue;
                }
                DeValue::String(string) => string,
                _ => &text[value.span()],
            };
            let applied = if key == "version" { Ok(()) } else { self.set(&key, written) };
            let line = || text::line_of(text, name.span().start);
            applied.map_err(|error| SettingsError(format!("line {}: {error}", line())))?;
        }
        Ok(())
    }

    /// Every setting as commented TOML, as `reptfd config` prints it.
    pub fn to_toml(&self) -> String {
        let mut toml = format!("# The version of this file's format.\nversion = {VERSION}\n");
        let mut current_table = "";
        for entry in ENTRIES {
            let (table, name) = entry.key.split_once('.').unwrap_or(("", entry.key));
            if table != std::mem::replace(&mut current_table, table) {
                let _ = write!(toml, "\n[{table}]\n");
            }
            let _ = write!(toml, "#{}\n{name} = {}\n", entry.help, (entry.get)(self));
        }
        toml
    }
}
