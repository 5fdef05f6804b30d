//! Stands in for the translator on hosts other than x86-64, where the interpreter runs everything.

use reptfd_isa::Trap;

use super::code_cache::{BlockId, CodeCache};
use super::interpreter::Rules;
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

    pub fn resume<B: Bus + ?Sized>(
        &self,
        _: &CodeCache,
        _: &mut Cpu,
        _: &mut B,
        _: Budget,
    ) -> Result<(), Trap> {
        match *self {}
    }

    pub fn run<B: Bus + ?Sized>(
        &mut self,
        _: BlockId,
        _: &CodeCache,
        _: &mut Cpu,
        _: &mut B,
        _: Budget,
    ) -> Option<Result<(), Trap>> {
        match *self {}
    }
}
