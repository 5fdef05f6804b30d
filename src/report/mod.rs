//! Results for people: tables, charts, CSV and a page of HTML that needs nothing else.
//!
//! Names and arguments come from the guest, so every format here keeps text as text.

pub mod campaign;
mod chart;
pub mod evaluation;
mod page;
mod spreadsheet;
mod table;
