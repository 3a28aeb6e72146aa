//! The quantile sketch.

use featureloop_consistency::sketch::{Sketch, SketchOptions};
use napi_derive::napi;

use crate::boundary::{Outcome, OwnedBytes, parse_options};

#[napi]
pub struct NativeSketch(Sketch);

#[napi(object, object_from_js = false)]
pub struct SketchState {
    pub k: u16,
    pub high_rank_accuracy: bool,
    pub count: f64,
    pub retained: f64,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

#[napi]
pub fn create_sketch(options: String) -> Outcome<NativeSketch> {
    Outcome::of(|| Ok(NativeSketch(Sketch::new(parse_options::<SketchOptions>(&options)?.check()?))))
}

#[napi]
pub fn read_sketch(bytes: &[u8]) -> Outcome<NativeSketch> {
    Outcome::of(|| Sketch::from_bytes(bytes).map(NativeSketch))
}

#[napi]
impl NativeSketch {
    #[napi]
    pub fn add(&mut self, value: f64) {
        self.0.add(value as f32);
    }

    #[napi]
    pub fn add_all(&mut self, values: &[f32]) {
        self.0.add_all(values);
    }

    /// By way of bytes, since a sketch may be merged into itself.
    #[napi]
    pub fn merge(&mut self, bytes: &[u8]) -> Outcome<()> {
        Outcome::of(|| self.0.merge(&Sketch::from_bytes(bytes)?))
    }

    #[napi]
    pub fn state(&self) -> SketchState {
        let (SketchOptions { k, high_rank_accuracy, .. }, bounds) = (self.0.options(), self.0.bounds());
        let (min, max) = bounds.map(|(min, max)| (min.into(), max.into())).unzip();
        SketchState {
            k,
            high_rank_accuracy,
            count: self.0.count() as f64,
            retained: self.0.retained() as f64,
            min,
            max,
        }
    }

    #[napi]
    pub fn quantiles(&self, ranks: Vec<f64>, is_inclusive: bool) -> Option<Vec<f64>> {
        Some(self.0.quantiles(&ranks, is_inclusive)?.into_iter().map(f64::from).collect())
    }

    #[napi]
    pub fn rank(&self, value: f64, is_inclusive: bool) -> Option<f64> {
        self.0.rank(value as f32, is_inclusive)
    }

    #[napi]
    pub fn rank_error(&self, rank: f64) -> f64 {
        self.0.rank_error(rank)
    }

    #[napi]
    pub fn to_bytes(&self) -> OwnedBytes {
        OwnedBytes(self.0.to_bytes())
    }
}
