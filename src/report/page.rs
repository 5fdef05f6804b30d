//! One HTML file with its styles and charts inside, and no scripts.

use minijinja::Environment;
use minijinja::value::Serde;
use serde::Serialize;

use super::chart::Chart;
use super::table::Table;

#[derive(Serialize)]
pub struct Page {
    title: String,
    elements: Vec<Element>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Element {
    Heading(String),
    Paragraph(String),
    Warning(String),
    Code(String),
    Table(Table),
    /// Shown when its summary is clicked.
    Folded {
        summary: String,
        table: Table,
    },
    /// Side by side, as far as they fit.
    Charts(Vec<Chart>),
}

impl Page {
    pub fn new(title: impl Into<String>) -> Page {
        Page { title: title.into(), elements: Vec::new() }
    }

    pub fn push(&mut self, element: Element) {
        self.elements.push(element);
    }

    pub fn render(&self) -> String {
        // The name's ending is what turns escaping on.
        let rendered =
            Environment::new().render_named_str("page.html", include_str!("page.html"), Serde(self));
        rendered.expect("the template fits the page")
    }
}
