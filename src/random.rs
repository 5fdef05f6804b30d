//! Streams of random numbers, each a function of the run's seed and its purpose alone.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

/// A stream that never changes between versions.
#[derive(Clone, Debug)]
pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64, purpose: &str) -> Random {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(xxhash_rust::xxh3::xxh3_64(purpose.as_bytes()));
        Random(generator)
    }

    /// A number from zero up to, but not including, `bound`.
    pub fn below(&mut self, bound: u64) -> u64 {
        scale(self.0.next_u64(), bound)
    }

    /// From zero up to, but not including, one.
    pub fn fraction(&mut self) -> f64 {
        self.below(1 << 53) as f64 / (1u64 << 53) as f64
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        choices.get(self.below(choices.len() as u64) as usize).copied()
    }
}

/// Timing noise. It is drawn on every miss, so it is a one-word generator.
#[derive(Clone, Debug)]
pub struct Jitter(u64);

impl Jitter {
    const MULTIPLIER: u64 = 6_364_136_223_846_793_005;
    const INCREMENT: u64 = 1_442_695_040_888_963_407;

    pub fn new(seed: u64, purpose: &str) -> Jitter {
        Jitter(Random::new(seed, purpose).0.next_u64())
    }

    /// A number from zero up to, but not including, `bound`.
    #[inline(always)]
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(Jitter::MULTIPLIER).wrapping_add(Jitter::INCREMENT);
        scale(self.0, bound)
    }

    /// Passes over `draws` numbers, by squaring the transition.
    pub fn skip(&mut self, mut draws: u64) {
        let (mut multiplier, mut increment) = (Jitter::MULTIPLIER, Jitter::INCREMENT);
        while draws != 0 {
            if draws & 1 != 0 {
                self.0 = self.0.wrapping_mul(multiplier).wrapping_add(increment);
            }
            increment = increment.wrapping_mul(multiplier.wrapping_add(1));
            multiplier = multiplier.wrapping_mul(multiplier);
            draws >>= 1;
        }
    }
}

fn scale(word: u64, bound: u64) -> u64 {
    ((u128::from(word) * u128::from(bound)) >> 64) as u64
}
