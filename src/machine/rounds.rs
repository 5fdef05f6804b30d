//! Where rounds fall on the clock. They are counted from the last sampling time, so that none
//! crosses the next.

use crate::settings::Settings;
use crate::units::Cycle;

/// Fewer empty rounds than this are not worth skipping.
const SHORTEST_SKIP: u64 = 64;

/// When the round that holds `now` ends.
pub fn end(now: Cycle, settings: &Settings) -> Cycle {
    let into_span = now.0 % settings.span;
    let sampled = Cycle(now.0 - into_span);
    sampled + (into_span - into_span % settings.quantum + settings.quantum).min(settings.span)
}

/// The first sampling time after `now`.
pub fn next_sampling_time(now: Cycle, settings: &Settings) -> Cycle {
    Cycle((now.0 + 1).next_multiple_of(settings.span))
}

/// Moves `now` to the start of the round that holds `event`, if that is far off, and returns the
/// number of rounds passed over.
#[inline]
pub fn skip_to(event: Cycle, now: &mut Cycle, &Settings { quantum, span, .. }: &Settings) -> u64 {
    if event - *now < SHORTEST_SKIP * quantum {
        return 0;
    }
    let number = |Cycle(cycle)| cycle / span * span.div_ceil(quantum) + cycle % span / quantum;
    let start = Cycle(event.0 - event.0 % span % quantum);
    number(start) - number(std::mem::replace(now, start))
}
