//! Runs the commands of docs/first-evaluation.md, and looks for the output and the charts that it shows.

use crate::common::page::run_page;

#[test]
fn the_first_evaluation_ends_in_its_charts() {
    let (folder, _) = run_page("docs/first-evaluation.md");
    for name in ["charts/overhead.svg", "charts/span-overhead.svg", "report.html", "results.csv"] {
        assert!(folder.path().join("small").join(name).is_file(), "there is no {name}");
    }
}
