//! Where functions end, and what is said of an instruction from another processor.

use crate::common::{assert_ends, finish, guest, guest_with, reptfd, text};
use crate::{assert_in_order, messages};

#[test]
fn a_label_does_not_end_its_function_for_any_tool() {
    for flags in [&[][..], &["-DWITHOUT_SIZE"]] {
        let program = guest_with("debug/label_in_function", flags);
        let trace = messages("-d exec --trace-function count_down", &program);
        assert_eq!(trace.lines().count(), 12, "{trace}");
        assert_in_order(&trace, &["count_down+0xc", "count_down+0x14"]);
    }
    let program = guest("debug/label_in_function");
    assert!(!messages("--profile", &program).contains("inner"));
    // A label can still be named.
    assert_ends(&finish(reptfd().args(["--region", "count_down..inner"]).arg(program)), 0, &[]);
}

#[test]
fn a_program_that_maps_its_own_file_keeps_its_symbols() {
    let program = guest_with("debug/maps_itself", &["-pie", "-fPIE"]);
    assert_ends(&finish(reptfd().arg(program)), 139, &["crash_here"]);
}

#[test]
fn an_illegal_instruction_names_its_extension_and_the_flag_to_drop() {
    let extensions = [
        ("mips64r5;.set msa", ["MSA", "-mmsa"], ["addv.w $w0,$w1,$w2", "ld.d $w0,0($29)", "bz.v $w0,.+8"]),
        ("dspr2", ["DSP", "-mdsp"], ["addq.ph $2,$3,$4", "lwx $2,$0($29)", "mult $ac1,$2,$3"]),
        ("mips64r6", ["Release 6", "mips64r6"], ["seleqz $2,$3,$4", "dmul $2,$3,$4", "cmp.lt.d $f0,$f2,$f4"]),
    ];
    for (setting, words, instructions) in extensions {
        for instruction in instructions {
            let program = guest_with(
                "debug/foreign_instruction",
                &[&format!(r#"-DFOREIGN=".set {setting};{instruction}""#)],
            );
            assert_ends(&finish(reptfd().arg(&program)), 132, &[&["SIGILL"], &words[..]].concat());
            assert_ends(
                &finish(reptfd().arg(&program).arg("child")),
                0,
                &[&["process 1001"], &words[..]].concat(),
            );
        }
    }
    let nonsense = guest_with("debug/foreign_instruction", &[r#"-DFOREIGN=".word 0x7c00003f""#]);
    let report = text(&finish(reptfd().arg(nonsense)).stderr);
    assert!(report.contains("SIGILL") && !report.contains("drop"), "{report}");
}
