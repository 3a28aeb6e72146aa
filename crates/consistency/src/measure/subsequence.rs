//! The length of a longest common subsequence, 64 cells of the table at a time (Crochemore and others, 2001).

use foldhash::{HashMap, HashMapExt};

pub fn common_length<T: Copy + Eq + std::hash::Hash>(left: &[T], right: &[T]) -> usize {
    let mut ids = HashMap::with_capacity(left.len());
    let id_of = |&item: &T| {
        let next = ids.len();
        *ids.entry(item).or_insert(next)
    };
    let left: Vec<usize> = left.iter().map(id_of).collect();
    // An item that only one list has is in no common subsequence.
    let mut right: Vec<(usize, bool)> = right.iter().filter_map(|item| Some((*ids.get(item)?, false))).collect();

    // A strip at a time keeps memory linear: only a carry for each item of `right` passes to the next.
    let mut positions = vec![0u64; ids.len()];
    let strip_length = |strip: &[usize]| {
        strip.iter().enumerate().for_each(|(bit, &id)| positions[id] |= 1 << bit);
        let mut unmatched = u64::MAX;
        for (id, carry) in &mut right {
            let sum = u128::from(unmatched) + u128::from(unmatched & positions[*id]) + u128::from(*carry);
            (unmatched, *carry) = (sum as u64 | unmatched & !positions[*id], sum >> 64 == 1);
        }
        strip.iter().for_each(|&id| positions[id] = 0);
        unmatched.count_zeros() as usize
    };
    left.chunks(64).map(strip_length).sum()
}

#[cfg(test)]
mod tests {
    use featureloop_common::hash::Random;

    use super::*;

    fn by_table(left: &[u64], right: &[u64]) -> usize {
        let mut table = vec![vec![0; right.len() + 1]; left.len() + 1];
        for (i, a) in left.iter().enumerate() {
            for (j, b) in right.iter().enumerate() {
                table[i + 1][j + 1] = if a == b { table[i][j] + 1 } else { table[i][j + 1].max(table[i + 1][j]) };
            }
        }
        table[left.len()][right.len()]
    }

    #[test]
    fn equals_the_full_table_across_strips() {
        let mut random = Random::new(3);
        for round in 0..300 {
            let mut list = || (0..random.below(200)).map(|_| random.below(1 + round % 40)).collect::<Vec<_>>();
            let (left, right) = (list(), list());
            assert_eq!(common_length(&left, &right), by_table(&left, &right));
        }
    }
}
