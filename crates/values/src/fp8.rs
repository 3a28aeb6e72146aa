//! The two 8-bit float formats, as tables of all 256 values.

pub(crate) struct Fp8 {
    pub values: [f32; 256],
    greatest_finite_code: u8,
    infinity_code: Option<u8>,
}

/// The "fn" kind: no infinities, and only the all-ones code is NaN.
pub(crate) static E4M3: Fp8 = Fp8::new(3, 0x7E, None);
/// The upper byte of an IEEE half.
pub(crate) static E5M2: Fp8 = Fp8::new(2, 0x7B, Some(0x7C));

const SIGN: u8 = 0x80;
const NAN_CODE: u8 = 0x7F;

impl Fp8 {
    const fn new(fraction_bits: u32, greatest_finite_code: u8, infinity_code: Option<u8>) -> Self {
        let bias = (1 << (6 - fraction_bits)) - 1;
        let least_step = 1.0 / (1u32 << (bias - 1 + fraction_bits)) as f32;
        let mut values = [f32::NAN; 256];
        let mut code = 0;
        while code <= greatest_finite_code as usize {
            let (exponent, fraction) = (code >> fraction_bits, code as u64 % (1 << fraction_bits));
            let steps = if exponent == 0 { fraction } else { (fraction | 1 << fraction_bits) << (exponent - 1) };
            values[code] = steps as f32 * least_step;
            values[code | SIGN as usize] = -values[code];
            code += 1;
        }
        if let Some(code) = infinity_code {
            values[code as usize] = f32::INFINITY;
            values[(code | SIGN) as usize] = f32::NEG_INFINITY;
        }
        Self { values, greatest_finite_code, infinity_code }
    }

    /// The nearest code, ties to even; `None` when the value is beyond the format's range.
    pub fn encode(&self, value: f64) -> Option<u8> {
        let sign = if value.is_sign_negative() { SIGN } else { 0 };
        let magnitude = value.abs();
        if magnitude.is_nan() {
            return Some(NAN_CODE);
        }
        if magnitude.is_infinite() {
            return self.infinity_code.map(|code| code | sign);
        }
        let finite = &self.values[..=self.greatest_finite_code.into()];
        let below = finite.partition_point(|&candidate| f64::from(candidate) <= magnitude) - 1;
        let above = finite.get(below + 1).copied().unwrap_or_else(|| 2.0 * finite[below] - finite[below - 1]);
        let middle = f64::from(finite[below]).midpoint(above.into());
        let code = below + usize::from(magnitude > middle || (magnitude == middle && below % 2 == 1));
        (code < finite.len()).then_some(code as u8 | sign)
    }
}
