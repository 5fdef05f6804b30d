//! Settings, however they are written, and chips that cannot exist.

use std::fs;
use std::process::Output;

use crate::common::{finish, scratch, succeed, text};
use crate::{assert_ends, assert_refused, command, in_checkout};

fn config(options: &str) -> String {
    text(&succeed(&mut command(&format!("config {options}"))).stdout)
}

fn config_from(file: &[u8]) -> Output {
    let folder = scratch();
    fs::write(folder.path().join("chip.toml"), file).unwrap();
    finish(command("config --config chip.toml").current_dir(folder.path()))
}

#[test]
fn the_printed_settings_read_back_as_themselves() {
    let changed =
        config("--set l1d.size=64k --set frequency=1.5GHz --set checksum=xor32 --set uncore.shared=false");
    assert_ne!(changed, config(""));
    assert_eq!(text(&config_from(changed.as_bytes()).stdout), changed);
}

#[test]
fn a_size_can_be_written_many_ways() {
    let expected = config("--set l1d.size=65536");
    assert!(expected.contains("[l1d]\n# Each core's data cache.\nsize = \"64KB\""), "{expected}");
    for size in ["64KB", "64KiB", "64k", "64K", "0x10000", "65_536", "0.0625MB", "65536B"] {
        assert_eq!(config(&format!("--set l1d.size={size}")), expected, "{size}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let file = "# Größer\nspan = 1024\n[l1d]\nsize = \"64KB\"\n";
    let windows = format!("\u{feff}{}", file.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let expected = config("--set span=1024 --set l1d.size=64KB");
    for saved in [
        file.into(),
        windows.clone().into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(file, u16::to_le_bytes),
    ] {
        assert_eq!(text(&config_from(&saved).stdout), expected);
    }
}

#[test]
fn a_file_of_the_first_format_opens_whole() {
    let file = fs::read_to_string(in_checkout("tests/formats/settings-1.toml")).unwrap();
    let (output, values) = (config_from(file.as_bytes()), file.lines().filter(|line| !line.starts_with('#')));
    let printed = text(&output.stdout);
    let mut lines = printed.lines();
    values
        .filter(|line| !line.starts_with("version"))
        .for_each(|value| assert!(lines.any(|line| line == value), "{value}"));
}

#[test]
fn a_mistake_gets_its_line_and_the_way_out() {
    let refused = |file: &str, words: &[&str]| assert_ends(&config_from(file.as_bytes()), 125, words);
    refused("span = 512\n\n[l1d]\nsiez = 1\n", &["chip.toml", "line 4", "l1d.siez", "did you mean l1d.size"]);
    refused("\n[l2]\nlatency = \"slow\"\n", &["line 3", "l2.latency", "whole number"]);
    refused("l1d.size = 32KB\n", &["line 1", "quotes"]);
    refused("version = 2\n", &["format 2", "upgrade"]);
    refused(&"#\n".repeat(1 << 20), &["1 MiB"]);
    assert_refused("--config absent.toml", &["cannot read absent.toml"]);
    assert_refused("--set quantun=5", &["did you mean quantum"]);
    assert_refused("--set quantum", &["KEY=VALUE"]);
}

#[test]
fn an_impossible_chip_gets_the_rule_that_it_breaks() {
    assert_refused("--set line=3", &["power of two"]);
    assert_refused("--set l1d.ways=0", &["l1d.ways", "from 1 to"]);
    assert_refused("--set l1d.size=1000", &["l1d.size", "x a power of two"]);
    assert_refused("--set span=100", &["shorter than quantum", "set quantum to 100"]);
    assert_refused("--set l2.latency=500", &["must not decrease"]);
    assert_refused("--set kernel.time_slice=150", &["twice kernel.latency"]);
    assert_refused("--set l2.banks=3", &["l2.banks"]);
    assert_refused("--set l2.size=64GB", &["256MB"]);
    assert_refused("--set uncore.shared=false --set memory.controllers=1", &["even"]);
}
