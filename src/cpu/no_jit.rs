//! Stands in for the translator on hosts other than x86-64, where the interpreter runs everything.

use reptfd_isa::Trap;

use super::code_cache::{BasicBlockId, CodeCache};
use super::engine::{Attempt, Handed};
use super::interpreter::Rules;
use super::watching::Watcher;
use super::{Budget, Bus, Cpu};
use crate::settings::Settings;

pub enum Translator {}

impl Translator {
    pub fn new(_: &Settings, _: Rules) -> Option<Translator> {
        None
    }

    pub fn is_full(&self) -> bool {
        match *self {}
    }

    pub(super) fn resume<B: Bus + ?Sized>(
        &self,
        _: &mut CodeCache,
        _: &mut Cpu,
        _: &mut B,
        _: Budget,
    ) -> Result<Option<Handed>, Trap> {
        match *self {}
    }

    pub(super) fn run<B: Bus + ?Sized>(
        &mut self,
        _: BasicBlockId,
        _: &mut CodeCache,
        _: &mut Cpu,
        _: &mut B,
        _: Budget,
    ) -> Attempt {
        match *self {}
    }

    pub(super) fn run_watched(
        &mut self,
        _: BasicBlockId,
        _: &mut CodeCache,
        _: &mut Cpu,
        _: &mut dyn Bus,
        _: Budget,
        _: Watcher<'_>,
    ) -> Attempt {
        match *self {}
    }
}
