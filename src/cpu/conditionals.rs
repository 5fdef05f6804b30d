//! Whether an `sc` succeeds, in a run that is recorded and in its replay.
//!
//! A replay-run that failed an `sc` whenever the log said so would follow a faulty first-run into a
//! loop without end. So timing decides nothing: an `sc` fails only if there was no `ll`, if its page
//! has gone, or if another core's store came between, and the replay-run works each out for itself. The log names
//! only *lapses*, and is believed only where the replay-run's own link has lapsed too.

use std::collections::VecDeque;

/// What has become of an `ll` by the time of its `sc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Held,
    /// Another core has stored to the line.
    Broken,
    /// There was no `ll` of the line since the core's last `sc` or visit to the kernel, or its page has gone.
    Absent,
    /// The core cannot tell: a rollback came between, or it does not see other cores' stores.
    Lapsed,
}

#[derive(Clone, Debug, Default)]
pub enum Conditionals {
    #[default]
    Free,
    /// The position of each lapse is noted.
    Recorded(Vec<u64>),
    Replayed {
        /// The positions of those still to come in this segment.
        lapses: VecDeque<u64>,
        /// A recording is believed outright, since it does not have the rollbacks of its run.
        is_verified: bool,
    },
}

impl Conditionals {
    pub fn replayed(is_verified: bool) -> Conditionals {
        Conditionals::Replayed { lapses: VecDeque::new(), is_verified }
    }

    /// After a rollback, what the log has said so far counts for nothing.
    pub(super) fn start_afresh(&mut self) {
        if let Conditionals::Replayed { lapses, .. } = self {
            lapses.clear();
        }
    }

    /// Whether the `sc` at `position` succeeds.
    pub(super) fn decide(&mut self, position: u64, link: Link) -> bool {
        match self {
            Conditionals::Replayed { lapses, is_verified } => {
                let is_logged = lapses.pop_front_if(|next| *next == position).is_some();
                return match link {
                    Link::Held => !(is_logged && *is_verified),
                    Link::Lapsed => !is_logged,
                    Link::Broken | Link::Absent => false,
                };
            }
            Conditionals::Recorded(lapses) if link == Link::Lapsed => lapses.push(position),
            Conditionals::Free | Conditionals::Recorded(_) => {}
        }
        link == Link::Held
    }
}
