//! Arithmetic on the host's unit, rounding to nearest.
//!
//! Each function answers only when no exception but Inexact can have arisen. A finite result rules out
//! NaNs, whose encoding differs, and Invalid, Overflow and Division by Zero; the rest is to rule out
//! Underflow.

use std::ops::{Add, Div, Mul, Neg};

use super::Value;

/// A host type that a floating-point register can hold.
pub trait Scalar: Copy {
    fn from_register(bits: u64) -> Self;
    fn value(self) -> Value;
}

macro_rules! scalar {
    ($type:ty, $bits:ty, $variant:ident) => {
        impl Scalar for $type {
            #[inline(always)]
            fn from_register(bits: u64) -> Self {
                Self::from_ne_bytes((bits as $bits).to_ne_bytes())
            }

            #[inline(always)]
            fn value(self) -> Value {
                Value::$variant(<$bits>::from_ne_bytes(self.to_ne_bytes()))
            }
        }
    };
}

scalar!(f32, u32, Word);
scalar!(i32, u32, Word);
scalar!(f64, u64, Doubleword);
scalar!(i64, u64, Doubleword);

/// `f32` or `f64`.
pub trait Float:
    Scalar
    + PartialOrd
    + Into<f64>
    + Add<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    fn nan(self) -> bool;
    fn finite(self) -> bool;
    fn zero(self) -> bool;
    /// Finite and above the smallest normal number, which may itself be a tiny result rounded up.
    fn ordinary(self) -> bool;
    fn root(self) -> Self;
    fn fused(self, factor: Self, addend: Self) -> Self;
}

macro_rules! float {
    ($type:ty) => {
        impl Float for $type {
            #[inline(always)]
            fn nan(self) -> bool {
                self.is_nan()
            }

            #[inline(always)]
            fn finite(self) -> bool {
                self.is_finite()
            }

            #[inline(always)]
            fn zero(self) -> bool {
                self == 0.0
            }

            #[inline(always)]
            fn ordinary(self) -> bool {
                self.abs() > Self::MIN_POSITIVE && self.is_finite()
            }

            #[inline(always)]
            fn root(self) -> Self {
                self.sqrt()
            }

            #[inline(always)]
            fn fused(self, factor: Self, addend: Self) -> Self {
                self.mul_add(factor, addend)
            }
        }
    };
}

float!(f32);
float!(f64);

/// A subnormal sum is exact, so it does not underflow.
#[inline(always)]
pub fn add<F: Float>(a: F, b: F) -> Option<F> {
    Some(a + b).filter(|sum| sum.finite())
}

#[inline(always)]
pub fn subtract<F: Float>(a: F, b: F) -> Option<F> {
    add(a, -b)
}

#[inline(always)]
pub fn multiply<F: Float>(a: F, b: F) -> Option<F> {
    Some(a * b).filter(|product| product.ordinary() || product.zero() && (a.zero() || b.zero()))
}

#[inline(always)]
pub fn divide<F: Float>(a: F, b: F) -> Option<F> {
    Some(a / b).filter(|quotient| quotient.ordinary() || quotient.zero() && a.zero())
}

#[inline(always)]
pub fn square_root<F: Float>(a: F) -> Option<F> {
    Some(a.root()).filter(|root| root.finite())
}

/// `a × b + c`. Rounded by itself, the product can underflow however large the sum.
#[inline(always)]
pub fn multiply_add<F: Float>(a: F, b: F, c: F, fused: bool) -> Option<F> {
    if fused {
        Some(a.fused(b, c)).filter(|sum| sum.ordinary() || sum.finite() && (a.zero() || b.zero()))
    } else {
        add(multiply(a, b)?, c)
    }
}

#[inline(always)]
pub fn narrow(a: f64) -> Option<f32> {
    Some(a as f32).filter(|narrowed| narrowed.ordinary() || a.zero())
}

#[inline(always)]
pub fn truncate_to_word<F: Float>(a: F) -> Option<i32> {
    let a: f64 = a.into();
    (a.abs() < -(i32::MIN as f64)).then_some(a as i32)
}

#[inline(always)]
pub fn truncate_to_long<F: Float>(a: F) -> Option<i64> {
    let a: f64 = a.into();
    (a.abs() < -(i64::MIN as f64)).then_some(a as i64)
}
