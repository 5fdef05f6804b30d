//! CSV in which no cell is a formula.

/// A spreadsheet evaluates a cell that starts with one of these, quoted or not.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub struct Sheet(csv::Writer<Vec<u8>>);

impl Sheet {
    pub fn new(headings: &[&str]) -> Sheet {
        let mut sheet = Sheet(csv::Writer::from_writer(Vec::new()));
        sheet.push(headings.iter().map(|&heading| heading.to_owned()));
        sheet
    }

    /// There must be a cell for each heading.
    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        let guard = |cell: String| {
            let is_formula = cell.trim_start().starts_with(FORMULA_STARTS) && cell.parse::<f64>().is_err();
            if is_formula { format!("'{cell}") } else { cell }
        };
        self.0.write_record(row.into_iter().map(guard)).expect("a row is as long as the headings");
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_inner().expect("writing to memory cannot fail")
    }
}
