//! A table of text, for a terminal or a page.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    Text,
    /// Aligned to the right.
    Number,
    /// To be copied.
    Code,
    /// A line of a program.
    Source,
    /// One that the reader should look at.
    Marked,
}

#[derive(Serialize)]
pub struct Table {
    headings: Vec<Cell>,
    rows: Vec<Vec<Cell>>,
}

#[derive(Serialize)]
struct Cell {
    text: String,
    style: Style,
}

impl Table {
    pub fn new(columns: impl IntoIterator<Item = (impl ToString, Style)>) -> Table {
        let headings = columns.into_iter().map(|(heading, style)| Cell { text: heading.to_string(), style });
        Table { headings: headings.collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        let cells =
            row.into_iter().zip(&self.headings).map(|(text, heading)| Cell { text, style: heading.style });
        self.rows.push(cells.collect());
    }

    pub fn mark_last_row(&mut self) {
        for cell in self.rows.last_mut().into_iter().flatten().filter(|cell| cell.style == Style::Source) {
            cell.style = Style::Marked;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = || [&self.headings].into_iter().chain(&self.rows);
        let width =
            |column: usize| rows().filter_map(|row| Some(row.get(column)?.text.chars().count())).max();
        let widths: Vec<usize> = (0..self.headings.len()).filter_map(width).collect();
        for row in rows() {
            let pad = |(Cell { text, style }, &width): (&Cell, &usize)| match style {
                Style::Number => format!("{text:>width$}"),
                _ => format!("{text:<width$}"),
            };
            let line = row.iter().zip(&widths).map(pad).collect::<Vec<_>>().join("  ");
            writeln!(f, "{}", line.trim_end().replace(char::is_control, " "))?;
        }
        Ok(())
    }
}
