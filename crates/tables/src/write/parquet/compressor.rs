//! zstd for the pages of one column chunk.
//!
//! zstd first searches for repeats, and then gives common bytes short codes. The search is two thirds of its time, and in
//! packed numbers it finds little. So a chunk's first page can be compressed both ways, to decide for the others.

use std::io;

use zstd::bulk::Compressor;
use zstd::zstd_safe::{CParameter, ParamSwitch, min_c_level};

use super::ZSTD_LEVEL;

/// The search must save more than one byte in this many.
const WORTHWHILE_SAVING: usize = 5;
/// A smaller page says too little about the others.
const LEAST_TRIAL_BYTES: usize = 64 << 10;

pub(super) struct PageCompressor {
    chosen: Compressor<'static>,
    /// One that does not search, until it has had its trial.
    untried: Option<Compressor<'static>>,
}

impl PageCompressor {
    /// Always searches.
    pub fn new() -> io::Result<Self> {
        Ok(Self { chosen: Compressor::new(ZSTD_LEVEL)?, untried: None })
    }

    /// Searches only if that pays.
    pub fn for_any_content() -> io::Result<Self> {
        // The lowest level hardly searches, and by itself would leave out the coding too.
        let mut coder = Compressor::new(min_c_level())?;
        coder.set_parameter(CParameter::LiteralCompressionMode(ParamSwitch::Enable))?;
        Ok(Self { untried: Some(coder), ..Self::new()? })
    }

    pub fn compress(&mut self, page: &[u8]) -> io::Result<Vec<u8>> {
        let packed = self.chosen.compress(page)?;
        if let Some(mut coder) = self.untried.take_if(|_| page.len() >= LEAST_TRIAL_BYTES) {
            let coded = coder.compress(page)?.len();
            if coded.saturating_sub(packed.len()) <= coded / WORTHWHILE_SAVING {
                self.chosen = coder;
            }
        }
        Ok(packed)
    }
}

#[cfg(test)]
mod tests {
    use featureloop_common::hash::Random;

    use super::*;

    /// The size of `page` once `first` has had its say.
    fn size_after(first: &[u8], page: &[u8]) -> usize {
        let mut compressor = PageCompressor::for_any_content().unwrap();
        compressor.compress(first).unwrap();
        let packed = compressor.compress(page).unwrap();
        assert!(zstd::bulk::decompress(&packed, page.len()).unwrap() == page);
        packed.len()
    }

    #[test]
    fn only_a_large_page_with_few_repeats_ends_the_search() {
        let mut random = Random::new(1);
        let numbers: Vec<u8> = (0..1 << 18).map(|_| random.below(16) as u8).collect();
        let repeats: Vec<u8> =
            (0..1 << 10).flat_map(|_| numbers[random.below(8) as usize * 256..][..256].to_vec()).collect();
        assert!(size_after(&numbers, &numbers) < numbers.len() * 6 / 10);
        assert!(size_after(&repeats, &repeats) * 5 < size_after(&numbers, &repeats));
        assert_eq!(size_after(&numbers[..1000], &repeats), size_after(&repeats, &repeats));
    }
}
