//! Hints to the host's caches. The simulated L2 is larger than they are, so without these a
//! simulated miss waits for the host's memory several times in a row. They change no result.

/// The bytes in a line of the host's caches.
pub const LINE: usize = 64;

/// Starts to load what lies `ahead` bytes past `place`, which need not exist.
#[inline(always)]
pub fn prefetch<T: ?Sized>(place: &T, ahead: usize) {
    let _address = std::ptr::from_ref(place).cast::<i8>().wrapping_add(ahead);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address);
    }
}
