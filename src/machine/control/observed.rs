//! Running round by round, with something attached.

use std::sync::atomic::Ordering;

use crate::cpu::{Both, Hooks, NoHooks};
use crate::linux::Host;
use crate::machine::{Detection, Ending, Error, Job, Machine, Statistics};
use crate::plugin::{Observer, Plain, Relay};
use crate::units::Cycle;

impl Job {
    /// Like [`run`](Job::run), telling `observer` what happens. Results and cycle counts are the same.
    ///
    /// ```
    /// use reptfd::{Context, Event, Job, Mode, Observer};
    ///
    /// struct Stores(u64);
    ///
    /// impl Observer for Stores {
    ///     fn observe(&mut self, event: &Event<'_>, _: &Context<'_>) {
    ///         if let Event::Access { is_store: true, .. } = event {
    ///             self.0 += 1;
    ///         }
    ///     }
    /// }
    ///
    /// let mut stores = Stores(0);
    /// let statistics = Job::new("guest/demo/demo.elf").mode(Mode::Functional).run_observed(&mut stores)?;
    /// assert!(0 < stores.0 && stores.0 < statistics.instructions);
    /// # Ok::<(), reptfd::Error>(())
    /// ```
    pub fn run_observed(self, observer: &mut dyn Observer) -> Result<Statistics, Error> {
        let mut machine = Machine::new(self, Host::new())?;
        let tool = &mut Plain(observer);
        let relay = &mut Relay::new(vec![tool], machine.symbols.clone());
        while machine.observed_round(relay, &mut NoHooks)?.is_none() {}
        Ok(machine.statistics())
    }
}

impl Machine {
    /// Runs one round. A round ends with its detection, if it has one.
    pub fn round(&mut self, hooks: &mut dyn Hooks) -> Result<Option<Ending>, Error> {
        self.run_until(self.now() + 1, hooks)
    }

    /// Like `round`, keeping observers informed.
    pub fn observed_round(
        &mut self,
        relay: &mut Relay<'_>,
        hooks: &mut dyn Hooks,
    ) -> Result<Option<Ending>, Error> {
        let known = self.detections().len();
        let ending = self.round(&mut Both(hooks, relay))?;
        if let Some(&Detection { cause, cycle, segment, .. }) = self.detections().get(known) {
            relay.detected(cause, Cycle(cycle), segment, ending.is_none().then(|| self.now()));
            relay.rolled_back(self.verified_segments());
        }
        if ending.is_some() {
            relay.finish();
        } else if relay.wants_to_stop() {
            self.interrupt.store(true, Ordering::Relaxed);
        }
        Ok(ending)
    }

    /// The segment that the first-run of a protected run is working on, unless it is waiting.
    pub fn open_segment(&self) -> Option<u64> {
        self.protection.as_ref()?.open_segment()
    }
}
