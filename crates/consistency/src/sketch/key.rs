//! Floats as integers of the same order, which sort without comparisons.

pub(super) type Key = u32;

const SIGN: u32 = 1 << 31;

#[inline]
pub(super) fn key_of(value: f32) -> Key {
    // Adding zero turns -0 into 0.
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i32 >> 31) as u32 | SIGN)
}

pub(super) fn value_of(key: Key) -> f32 {
    f32::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

/// A radix sort, from the lowest digit up.
pub(super) fn sort(keys: &mut Vec<Key>) {
    const DIGIT_BITS: usize = 11;
    const DIGITS: usize = 1 << DIGIT_BITS;
    if keys.len() < DIGITS / 2 {
        return keys.sort_unstable();
    }
    // Whole numbers differ in their high bits alone, and need fewer passes.
    let shared_low_bits = keys.iter().fold(0, |bits, key| bits | key ^ keys[0]).trailing_zeros().min(31) as usize;
    let digit = |key: Key, place: usize| (u64::from(key) >> (shared_low_bits + place * DIGIT_BITS)) as usize % DIGITS;
    let places = (Key::BITS as usize - shared_low_bits).div_ceil(DIGIT_BITS);
    let mut counts = [[0u32; DIGITS]; 3];
    for (place, counts) in counts[..places].iter_mut().enumerate() {
        keys.iter().for_each(|&key| counts[digit(key, place)] += 1);
    }
    let mut sorted = vec![0; keys.len()];
    for (place, next) in counts[..places].iter_mut().enumerate() {
        if next[digit(keys[0], place)] as usize == keys.len() {
            continue;
        }
        next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        for &key in keys.iter() {
            let slot = &mut next[digit(key, place)];
            sorted[*slot as usize] = key;
            *slot += 1;
        }
        std::mem::swap(keys, &mut sorted);
    }
}

/// It copies stretches of the longer run, since one run is usually far longer.
pub(super) fn merge(left: &[Key], right: &[Key]) -> Vec<Key> {
    let (short, mut long) = if left.len() < right.len() { (left, right) } else { (right, left) };
    let mut merged = Vec::with_capacity(short.len() + long.len());
    let is_lopsided = long.len() > 8 * short.len();
    for &key in short {
        let before = match is_lopsided {
            true => long.partition_point(|&other| other < key),
            false => long.iter().take_while(|&&other| other < key).count(),
        };
        merged.extend_from_slice(&long[..before]);
        merged.push(key);
        long = &long[before..];
    }
    merged.extend_from_slice(long);
    merged
}
