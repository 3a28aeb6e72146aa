//! A sketch with the exact ends of what it stands for.

use featureloop_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::sketch::{Sketch, SketchOptions};

/// The rank error is at most 0.35%, as one standard deviation.
const SKETCH: SketchOptions = SketchOptions { k: 24, high_rank_accuracy: true, seed: 0 };
const INNER_RANKS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];

/// The least value, five quantiles, and the greatest.
pub type Histogram = [f64; 7];

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub(super) struct Distribution {
    sketch: Sketch,
    least: f64,
    greatest: f64,
}

impl Distribution {
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        (self.least, self.greatest) = (self.least.min(other.least), self.greatest.max(other.greatest));
        self.sketch.merge(&other.sketch)
    }

    pub fn histogram(&self) -> Histogram {
        let mut histogram = [self.greatest; 7];
        histogram[0] = self.least;
        for (slot, quantile) in
            histogram[1..].iter_mut().zip(self.sketch.quantiles(&INNER_RANKS, true).into_iter().flatten())
        {
            *slot = f64::from(quantile).max(self.least).min(self.greatest);
        }
        histogram
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    min: f64,
    max: f64,
    /// In base64.
    sketch: String,
}

impl From<Distribution> for Stored {
    fn from(Distribution { sketch, least, greatest }: Distribution) -> Self {
        Self { min: least, max: greatest, sketch: base64_simd::STANDARD.encode_to_string(sketch.to_bytes()) }
    }
}

impl TryFrom<Stored> for Distribution {
    type Error = Error;

    fn try_from(Stored { min, max, sketch }: Stored) -> Result<Self> {
        let bytes = base64_simd::STANDARD.decode_to_vec(sketch).unwrap_or_default();
        Ok(Self { sketch: Sketch::from_bytes(&bytes)?, least: min, greatest: max })
    }
}

/// Values on their way into a distribution.
pub(super) struct Samples {
    values: Vec<f32>,
    least: f64,
    greatest: f64,
    /// How often each small whole number came. Lengths and zero differences are nearly all of these.
    small: [u64; 32],
}

impl Samples {
    pub fn new() -> Self {
        Self { values: Vec::new(), least: f64::MAX, greatest: f64::MIN, small: [0; 32] }
    }

    /// Takes any numbers but NaN.
    pub fn of(values: &[f64]) -> Self {
        let mut samples = Self { values: values.iter().map(|&value| value as f32).collect(), ..Self::new() };
        values.iter().for_each(|&value| samples.widen(value));
        samples
    }

    /// Takes any number but NaN.
    #[inline]
    pub fn push(&mut self, value: f64) {
        self.widen(value);
        self.values.push(value as f32);
    }

    #[inline]
    fn widen(&mut self, value: f64) {
        // These forms are single instructions, which `min` and `max` are not.
        self.least = if value < self.least { value } else { self.least };
        self.greatest = if value > self.greatest { value } else { self.greatest };
    }

    #[inline]
    pub fn push_count(&mut self, count: usize) {
        match self.small.get_mut(count) {
            Some(times) => *times += 1,
            None => self.push(count as f64),
        }
    }

    pub fn push_zeros(&mut self, times: usize) {
        self.small[0] += times as u64;
    }

    pub fn finish(mut self) -> Option<Distribution> {
        let mut sketch = Sketch::new(SKETCH);
        sketch.add_all(&self.values);
        for (count, &times) in self.small.iter().enumerate().filter(|(_, times)| **times > 0) {
            sketch.add_repeated(count as f32, times);
            (self.least, self.greatest) = (self.least.min(count as f64), self.greatest.max(count as f64));
        }
        // A difference of two finite numbers can overflow, and JSON has no infinity.
        let (least, greatest) = (self.least.max(f64::MIN) + 0.0, self.greatest.min(f64::MAX) + 0.0);
        (sketch.count() > 0).then_some(Distribution { sketch, least, greatest })
    }
}
