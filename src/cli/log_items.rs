//! The items of `-d`: our own categories, and the rest of qemu-user's.

use std::ffi::OsString;

use clap::ValueEnum;

use crate::debug::Category;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogItem {
    Trace(Category),
    Registers,
    /// Adds to `Registers`.
    FloatRegisters,
    NoEffect,
}

const REGISTER_ITEMS: [(&str, LogItem, &str); 2] = [
    (
        "cpu",
        LogItem::Registers,
        "the registers before each basic block, or with -singlestep each instruction",
    ),
    ("fpu", LogItem::FloatRegisters, "with cpu, the floating-point registers too"),
];

/// Traces are always complete, warnings are always shown, and a MIPS process has none of the rest.
const NO_EFFECT: [&str; 8] =
    ["nochain", "unimp", "guest_errors", "invalid_mem", "mmu", "pcall", "cpu_reset", "vpu"];

fn reason_to_refuse(name: &str) -> Option<&'static str> {
    Some(match name {
        "out_asm" | "op" | "op_opt" | "op_ind" | "op_plugin" => {
            "it shows the work of QEMU's own translator; -d in_asm shows the guest's code"
        }
        "int" => "exceptions are not logged; -strace shows system calls, and a crash is always reported",
        "page" => "the first mappings are not logged; the guest finds them in /proc/self/maps",
        "tid" => "there is one log for all threads; each of its lines names the thread",
        _ if name.starts_with("trace:") => "trace events are QEMU's own; `-d help` lists what can be traced",
        _ => return None,
    })
}

/// The names and meanings of the items that show something.
fn useful_items() -> Vec<(String, String)> {
    let values = Category::value_variants().iter().filter_map(Category::to_possible_value);
    let mut items: Vec<_> = values
        .map(|value| (value.get_name().into(), value.get_help().map(ToString::to_string).unwrap_or_default()))
        .collect();
    items.extend(REGISTER_ITEMS.map(|(name, _, help)| (name.into(), help.into())));
    items.sort_by_key(|(name, _)| name == "help");
    items
}

pub fn parse(name: &str) -> Result<LogItem, String> {
    if let Ok(category) = Category::from_str(name, false) {
        Ok(if category == Category::Plugin { LogItem::NoEffect } else { LogItem::Trace(category) })
    } else if let Some((_, item, _)) = REGISTER_ITEMS.into_iter().find(|&(known, ..)| known == name) {
        Ok(item)
    } else if NO_EFFECT.contains(&name) {
        Ok(LogItem::NoEffect)
    } else if let Some(reason) = reason_to_refuse(name) {
        Err(format!("reptfd lacks this item of qemu-user's: {reason}"))
    } else {
        let names: Vec<_> = useful_items().into_iter().map(|(name, _)| name).collect();
        Err(format!("there is no such item; possible values: {}", names.join(", ")))
    }
}

/// Whether the command line has `-d help`, which needs no program.
pub fn is_list_wanted(cli: clap::Command, arguments: &[OsString]) -> bool {
    if !arguments.iter().any(|word| word.as_encoded_bytes().ends_with(b"help")) {
        return false;
    }
    let matches = cli.ignore_errors(true).try_get_matches_from(arguments).ok();
    let items =
        matches.as_ref().and_then(|matches| matches.subcommand()?.1.try_get_many("log_items").ok()?);
    items.into_iter().flatten().any(|item: &LogItem| *item == LogItem::Trace(Category::Help))
}

/// What `-d help` prints.
pub fn list() -> String {
    let lines: String = useful_items().iter().map(|(name, help)| format!("  {name:<10} {help}\n")).collect();
    format!(
        "Items for -d, with commas between:\n{lines}These of qemu-user's change nothing here: {}\n",
        NO_EFFECT.join(", ")
    )
}
