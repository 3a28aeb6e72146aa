//! Numbers to the bytes of an element type.

use std::fmt;

use half::{bf16, f16};

use crate::{Element, fp8};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Bool(bool),
    Integer(i128),
    Float(f64),
}

impl Element {
    /// Appends `number` as this type, or gives `None` when it does not fit.
    ///
    /// A float type takes the nearest value, but never turns a finite number into an infinity. An integer type takes
    /// whole numbers in its range.
    #[must_use]
    pub fn pack(self, number: Number, out: &mut Vec<u8>) -> Option<()> {
        let bits = match (self.integer_range(), number) {
            (_, Number::Bool(value)) => (self == Self::Bool).then_some(value.into())?,
            (Some((least, greatest)), Number::Integer(value)) => {
                (least..=greatest).contains(&value).then_some(value as u64)?
            }
            (Some(_), Number::Float(value)) if value.fract() == 0.0 => {
                return self.pack(Number::Integer(value as i128), out);
            }
            (Some(_), Number::Float(_)) => return None,
            (None, Number::Integer(value)) if self == Self::Fp32 => (value as f32).to_bits().into(),
            (None, Number::Integer(value)) => self.float_bits_of(value as f64)?,
            (None, Number::Float(value)) => self.float_bits_of(value)?,
        };
        out.extend_from_slice(&bits.to_le_bytes()[..self.width()]);
        Some(())
    }

    /// The nearest value of a float type. Beyond its range that is an infinity, or where it has none, `value` itself.
    pub fn nearest(self, value: f64) -> f64 {
        match (self, self.float_bits_of(value), self.fp8_values()) {
            (_, Some(code), Some(values)) => values[code as usize].into(),
            (Self::Fp16, Some(bits), _) => f16::from_bits(bits as u16).into(),
            (Self::Bf16, Some(bits), _) => bf16::from_bits(bits as u16).into(),
            (Self::Fp32, ..) => (value as f32).into(),
            (Self::Fp8E5M2 | Self::Fp16 | Self::Bf16, None, _) => f64::INFINITY.copysign(value),
            _ => value,
        }
    }

    /// The value of each code of an FP8 type.
    pub fn fp8_values(self) -> Option<&'static [f32; 256]> {
        match self {
            Self::Fp8E4M3 => Some(&fp8::E4M3.values),
            Self::Fp8E5M2 => Some(&fp8::E5M2.values),
            _ => None,
        }
    }

    fn float_bits_of(self, value: f64) -> Option<u64> {
        let unless_overflowed = |bits: u64, is_finite: bool| (is_finite == value.is_finite()).then_some(bits);
        match self {
            Self::Fp8E4M3 => fp8::E4M3.encode(value).map(u64::from),
            Self::Fp8E5M2 => fp8::E5M2.encode(value).map(u64::from),
            Self::Fp16 => {
                let narrow = f16::from_f32(round_to_odd(value));
                unless_overflowed(narrow.to_bits().into(), narrow.is_finite())
            }
            Self::Bf16 => {
                let narrow = bf16::from_f32(round_to_odd(value));
                unless_overflowed(narrow.to_bits().into(), narrow.is_finite())
            }
            Self::Fp32 => unless_overflowed((value as f32).to_bits().into(), (value as f32).is_finite()),
            Self::Fp64 => Some(value.to_bits()),
            _ => None,
        }
    }
}

/// Narrows so that a second rounding, to fewer bits, gives what one rounding of `value` would.
fn round_to_odd(value: f64) -> f32 {
    let nearest = value as f32;
    if !nearest.is_finite() || f64::from(nearest) == value {
        return nearest;
    }
    let toward_zero = nearest.to_bits() - u32::from(f64::from(nearest).abs() > value.abs());
    f32::from_bits(toward_zero | 1)
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            // `Debug` keeps the point of `-0.0`, and uses an exponent for long numbers.
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed(element: Element, number: Number) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        element.pack(number, &mut out).map(|()| out)
    }

    #[test]
    fn refuses_what_does_not_fit() {
        for (element, number) in [
            (Element::Int8, Number::Integer(128)),
            (Element::UInt32, Number::Integer(-1)),
            (Element::Int64, Number::Float(1.5)),
            (Element::Int64, Number::Float(f64::INFINITY)),
            (Element::UInt64, Number::Float(2f64.powi(64))),
            (Element::Fp16, Number::Float(65520.0)),
            (Element::Fp32, Number::Float(1e39)),
            (Element::Fp8E4M3, Number::Float(465.0)),
            (Element::Fp8E4M3, Number::Float(f64::INFINITY)),
            (Element::Fp8E5M2, Number::Float(61440.0)),
            (Element::Bool, Number::Integer(1)),
            (Element::Int8, Number::Bool(true)),
        ] {
            assert_eq!(packed(element, number), None, "{number} as {element:?}");
        }
    }

    #[test]
    fn rounds_once_with_ties_to_even() {
        let tie = 1.0 + 2f64.powi(-11);
        assert_eq!(packed(Element::Fp16, Number::Float(tie)).unwrap(), [0x00, 0x3C]);
        assert_eq!(packed(Element::Fp16, Number::Float(tie.next_up())).unwrap(), [0x01, 0x3C]);
        for (value, code) in [(17.0, 0x58), (19.0, 0x5A), (464.0, 0x7E), (-0.0, 0x80)] {
            assert_eq!(packed(Element::Fp8E4M3, Number::Float(value)).unwrap(), [code], "{value}");
        }
    }

    #[test]
    fn every_fp8_value_packs_to_its_own_code() {
        for format in [&fp8::E4M3, &fp8::E5M2] {
            for (code, value) in (0..=u8::MAX).zip(format.values).filter(|(_, value)| !value.is_nan()) {
                assert_eq!(format.encode(value.into()), Some(code));
            }
        }
    }
}
