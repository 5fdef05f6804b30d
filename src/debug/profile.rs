//! `--profile`: exact counts for each function, of its own instructions only.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;

use crate::cpu::{Account, BasicBlockProbes};
use crate::plugin::{Context, Event, Interest, Observer, Tool};
use crate::symbols::demangle;
use crate::text::grouped;
use crate::units::{Group, TICKS_PER_CYCLE};

const ROWS: usize = 30;

#[derive(Default)]
struct Function {
    account: Arc<Account>,
    orders: u64,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    cycles: f64,
    instructions: u64,
    misses: u64,
    orders: u64,
}

impl Function {
    fn counts(&self) -> Counts {
        let (Account { instructions, ticks, misses }, read) =
            (&*self.account, |total: &AtomicU64| total.load(Ordering::Relaxed));
        let cycles = read(ticks) as f64 / TICKS_PER_CYCLE as f64;
        Counts { cycles, instructions: read(instructions), misses: read(misses), orders: self.orders }
    }
}

pub struct Profile {
    group: Group,
    functions: FxHashMap<Arc<str>, Function>,
}

impl Profile {
    pub fn new(group: Group) -> Profile {
        Profile { group, functions: FxHashMap::default() }
    }

    fn function(&mut self, context: &Context<'_>) -> &mut Function {
        let name = context.function().map_or_else(|| "?".into(), |(name, _)| name);
        self.functions.entry(name).or_default()
    }

    pub fn report(self) -> String {
        let mut rows: Vec<_> = self.functions.iter().map(|(name, it)| (name.clone(), it.counts())).collect();
        rows.sort_by(|one, other| other.1.cycles.total_cmp(&one.1.cycles).then(one.0.cmp(&other.0)));
        let total: f64 = rows.iter().map(|(_, counts)| counts.cycles).sum();
        let rest = rows.split_off(ROWS.min(rows.len()));
        let sum = rest.iter().fold(Counts::default(), |sum, (_, counts)| Counts {
            cycles: sum.cycles + counts.cycles,
            instructions: sum.instructions + counts.instructions,
            misses: sum.misses + counts.misses,
            orders: sum.orders + counts.orders,
        });
        if !rest.is_empty() {
            rows.push((format!("({} others)", rest.len()).into(), sum));
        }

        let mut text = format!("profile of the {} group, summed over its cores", self.group);
        let mut row = |[share, cycles, instructions, misses, orders]: [&str; 5], name: &str| {
            _ = write!(
                text,
                "\n  {share:>6} {cycles:>14} {instructions:>14} {misses:>11} {orders:>9}  {name}"
            );
        };
        row(["share", "cycles", "instructions", "L1 misses", "orders"], "function");
        for (name, Counts { cycles, instructions, misses, orders }) in rows {
            let share = format!("{:.1}%", 100.0 * cycles / total.max(1.0));
            let [cycles, instructions, misses, orders] =
                [cycles.round() as u64, instructions, misses, orders].map(grouped);
            row([&share, &cycles, &instructions, &misses, &orders], &demangle(&name));
        }
        text
    }
}

impl Observer for Profile {
    fn interest(&mut self, context: &Context<'_>) -> Interest {
        if context.place.group == self.group { Interest::Events } else { Interest::Nothing }
    }

    fn observe(&mut self, event: &Event<'_>, context: &Context<'_>) {
        if let Event::Order { .. } = event {
            self.function(context).orders += 1;
        }
    }
}

impl Tool for Profile {
    fn probes_in(&self, group: Group) -> bool {
        group == self.group
    }

    fn probe(&mut self, _: &[u32], context: &Context<'_>, probes: &mut BasicBlockProbes) {
        probes.account = Some(self.function(context).account.clone());
    }
}
