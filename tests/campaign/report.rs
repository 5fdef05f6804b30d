//! The report's files.

use super::common::require;
use super::*;

#[test]
fn names_from_the_guest_stay_text() {
    let lab = Lab::with("campaign/filter");
    // objcopy takes no = in a new name, so that one is put in afterwards.
    let mut rename = Command::new(require("mips64el-linux-gnuabi64-objcopy", "gcc-mips64el-linux-gnuabi64"));
    succeed(
        rename.args(["--redefine-sym=stir=<script>", "--redefine-sym=churn=#1+1#"]).arg(lab.path("guest")),
    );
    let mut program = fs::read(lab.path("guest")).unwrap();
    let name = program.windows(6).position(|bytes| bytes == b"#1+1#\0").unwrap();
    program[name..name + 5].copy_from_slice(b"=1+1\0");
    fs::write(lab.path("guest"), program).unwrap();
    fs::rename(lab.path("guest"), lab.path("<script>")).unwrap();
    let plan = "-n 60 --schemes replay,none --sites result,pc --out =1+1 --ignore <script> -- <script> =1+1 </title><script>alert(1)</script>";
    succeed(&mut lab.campaign(plan));

    let html = fs::read_to_string(lab.path("=1+1/report.html")).unwrap();
    assert!(!html.contains("<script") && !html.contains("src=") && !html.contains("href="));
    assert!(html.contains(">&lt;script&gt;</td>") && html.contains("\n&lt;script&gt;\n</text>"));
    assert_eq!(html.matches("<svg").count(), 7);
    let rows = lab.rows("=1+1");
    assert!(rows.iter().any(|row| row["function"] == "'=1+1"));
    assert!(rows.iter().flat_map(Row::values).all(|cell| !cell.starts_with(['=', '+', '-', '@'])));
}

#[test]
fn campaigns_side_by_side_say_how_they_were_unlike() {
    let lab = Lab::with("campaign/few_steps");
    for (out, options) in [("whole", ""), ("again", "--seed 1"), ("part", "--function mix --unordered")] {
        let plan = format!("campaign -n 4 --mode functional --sites gpr {options} --out {out} -- ./guest");
        succeed(&mut lab.reptfd(&plan));
    }
    assert!(!text(&succeed(&mut lab.reptfd("report whole again")).stderr).contains("differ in"));
    let unlike = finish(&mut lab.reptfd("report whole part"));
    assert_ends(&unlike, 0, &["whole and part differ in --function, what counts as a right result"]);

    for weighting in ["even", "bits"] {
        let plan = format!("campaign -n 4 --mode functional --model stuck-1 --weighting {weighting}");
        succeed(&mut lab.reptfd(&format!("{plan} --out {weighting} -- ./guest")));
    }
    assert_ends(&finish(&mut lab.reptfd("report even bits")), 0, &["differ in --weighting"]);
}
