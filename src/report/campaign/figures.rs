//! Figures as a person reads them.

use crate::campaign::Estimate;

/// With enough digits that only none is 0% and only all is 100%.
pub fn percent(share: f64) -> String {
    let nearest_end = 100.0 * share.abs().min((1.0 - share).abs());
    let digits = if nearest_end > 0.0 { (1.0 - nearest_end.log10().floor()).max(1.0) as usize } else { 0 };
    format!("{:.digits$}%", 100.0 * share)
}

/// To three digits.
pub fn amount(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size @ 0.01..1000.0 => format!("{value:.*}", (2.0 - size.log10().floor()) as usize),
        _ => format!("{value:.2e}"),
    }
}

/// With its interval, unless it is exact.
pub fn bounded(estimate: Option<Estimate>, show: fn(f64) -> String) -> String {
    match estimate {
        None => "-".to_owned(),
        Some(Estimate { value, low, high }) if low == high => show(value),
        Some(Estimate { value: 0.0, low: 0.0, high }) => format!("at most {}", show(high)),
        Some(Estimate { value, low, high }) => format!("{} ({} to {})", show(value), show(low), show(high)),
    }
}

/// As in "95%".
pub fn confidence(share: f64) -> String {
    format!("{}%", (share * 1e8).round() / 1e6)
}
