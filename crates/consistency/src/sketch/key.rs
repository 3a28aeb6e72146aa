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

/// A radix sort, from the lowest digit up, of at most 65,535 keys.
pub(super) fn sort(keys: &mut Vec<Key>) {
    const DIGIT_BITS: usize = 11;
    const DIGITS: usize = 1 << DIGIT_BITS;
    if keys.len() < DIGITS / 2 {
        return keys.sort_unstable();
    }
    let count = u16::try_from(keys.len()).expect("a run is short");
    let digit = |key: Key, place: usize| (key >> (place * DIGIT_BITS)) as usize % DIGITS;
    let mut counts = [[0u16; DIGITS]; 3];
    for &key in keys.iter() {
        counts.iter_mut().enumerate().for_each(|(place, counts)| counts[digit(key, place)] += 1);
    }
    let mut sorted = vec![0; keys.len()];
    for (place, next) in counts.iter_mut().enumerate() {
        // Whole numbers differ in their high digits alone.
        if next[digit(keys[0], place)] == count {
            continue;
        }
        next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        let mut slot_of = |key: Key| {
            let slot = &mut next[digit(key, place)];
            usize::from(std::mem::replace(slot, *slot + 1))
        };
        // Finding several slots before any is filled keeps the counts from waiting on those writes.
        let (blocks, rest) = keys.as_chunks::<8>();
        for block in blocks {
            block.map(&mut slot_of).into_iter().zip(block).for_each(|(slot, &key)| sorted[slot] = key);
        }
        rest.iter().for_each(|&key| sorted[slot_of(key)] = key);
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
