use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Conversion::{self, *};

fn converted(conversion: Conversion, input: &[u8], apply: fn(Conversion, &[u8], &mut [u8])) -> Vec<u8> {
    let mut output = vec![0xAA; conversion.output_len(input.len())];
    apply(conversion, input, &mut output);
    output
}

/// A float format's value by its definition. Without infinities, only the all-ones code is NaN.
fn by_definition(code: u32, exponent_bits: u32, fraction_bits: u32, has_infinities: bool) -> f64 {
    let (top_exponent, top_fraction) = ((1 << exponent_bits) - 1, (1 << fraction_bits) - 1);
    let (exponent, fraction) = (code >> fraction_bits & top_exponent, code & top_fraction);
    let bias = top_exponent as i32 / 2;
    let scaled = f64::from(fraction) / f64::from(top_fraction + 1);
    let magnitude = match exponent {
        0 => scaled * 2f64.powi(1 - bias),
        _ if exponent == top_exponent && has_infinities && fraction == 0 => f64::INFINITY,
        _ if exponent == top_exponent && (has_infinities || fraction == top_fraction) => f64::NAN,
        _ => (1.0 + scaled) * 2f64.powi(exponent as i32 - bias),
    };
    if code >> (exponent_bits + fraction_bits) == 1 { -magnitude } else { magnitude }
}

#[test]
fn every_code_has_the_value_that_its_format_defines() {
    for (conversion, exponent_bits, fraction_bits, has_infinities) in
        [(WidenFp8E4M3, 4, 3, false), (WidenFp8E5M2, 5, 2, true), (WidenFp16, 5, 10, true), (WidenBf16, 8, 7, true)]
    {
        let bits = 1 + exponent_bits + fraction_bits;
        let codes = 0..1u32 << bits;
        let input: Vec<u8> =
            codes.clone().flat_map(|code| code.to_le_bytes().into_iter().take(bits as usize / 8)).collect();
        let output = converted(conversion, &input, Conversion::apply);
        assert_eq!(output, converted(conversion, &input, Conversion::apply_portably));
        for (code, &float) in codes.zip(output.as_chunks().0) {
            let got = f64::from(f32::from_le_bytes(float));
            let want = by_definition(code, exponent_bits, fraction_bits, has_infinities);
            assert!(got.to_bits() == want.to_bits() || (got.is_nan() && want.is_nan()), "{conversion:?} {code:#x}");
        }
    }
}

#[test]
fn any_non_zero_byte_is_true() {
    assert_eq!(converted(PackBools, &[1, 0, 2, 0x80, 0, 0, 0, 0, 0xFF], Conversion::apply), [0b1101, 1]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn vector_and_portable_paths_agree(bytes in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 1..200)) {
        // Starting at byte 1 leaves the input unaligned.
        let input = &bytes[1..][..(bytes.len() - 1) & !1];
        for conversion in [Copy, PackBools, WidenFp8E4M3, WidenFp8E5M2, WidenFp16, WidenBf16] {
            prop_assert_eq!(
                converted(conversion, input, Conversion::apply),
                converted(conversion, input, Conversion::apply_portably)
            );
        }
    }
}
