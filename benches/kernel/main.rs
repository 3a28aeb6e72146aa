//! Times the decoding kernel in memory on one thread, beside a `memcpy` of the same bytes. `npm run bench` runs it.
//!
//! Usage: `featureloop-kernel-bench SCHEMA.json FILE.log [FEATURE…]`. It prints nanoseconds per entity, as JSON.

use std::error::Error;
use std::fs::{self, File};
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use featureloop_common::Limits;
use featureloop_mplog::{DecodeOptions, Decoder, FeatureSchema, FrameReader, LogReader, Plan};
use serde_json::{Value, json};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 15;
/// As in the `decode` job.
const BATCH_BYTES: usize = 4 << 20;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [schema, file, picks @ ..] = &arguments[..] else { return Err("expected a schema and a log file".into()) };
    let schema: Value = serde_json::from_slice(&fs::read(schema)?)?;
    let (input, ends) = read_logs(file)?;
    let logs: Vec<&[u8]> = ends.windows(2).map(|ends| &input[ends[0]..ends[1]]).collect();

    let mut copy = vec![1; input.len()];
    let mut all = Kernel::new(&schema, None)?;
    let mut picked = Kernel::new(&schema, Some(picks.to_vec()))?;
    let entities = all.decode(&logs)?;

    // The three take turns, so that a busy moment does not fall on one of them alone.
    let mut best = [Duration::MAX; 3];
    for _ in 0..ROUNDS {
        time(&mut best[0], || black_box(&mut copy).copy_from_slice(black_box(&input)));
        time(&mut best[1], || all.decode(&logs))?;
        time(&mut best[2], || picked.decode(&logs))?;
    }
    let [memcpy, all, picked] = best.map(|time| time.as_nanos() as f64 / entities as f64);
    println!("{}", json!({ "memcpy": memcpy, "all": all, "picked": picked }));
    Ok(())
}

fn time<T>(best: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *best = start.elapsed().min(*best);
    result
}

/// The file's logs end to end, and where each starts and ends.
fn read_logs(path: &str) -> Result<(Vec<u8>, Vec<usize>), Box<dyn Error>> {
    let (mut input, mut ends) = (Vec::new(), vec![0]);
    let mut frames = FrameReader::new(File::open(path)?, Limits::default());
    while let Some(frame) = frames.next_frame()? {
        for record in &frame.records {
            input.extend_from_slice(frame.split(record).1);
            ends.push(input.len());
        }
    }
    Ok((input, ends))
}

struct Kernel(LogReader, Decoder);

impl Kernel {
    fn new(schema: &Value, features: Option<Vec<String>>) -> Result<Self, Box<dyn Error>> {
        let options = DecodeOptions { features, ..DecodeOptions::default() };
        let entries = schema["data"].as_array().into_iter().flatten();
        let entries = entries.filter_map(|entry| entry["feature_name"].as_str().zip(entry["feature_type"].as_str()));
        let plan = Plan::new(&FeatureSchema::new(entries, &options)?, &options);
        Ok(Self(LogReader::new(&options), Decoder::new(Arc::new(plan))))
    }

    /// From envelopes to Arrow batches, each dropped once made. Gives the count of entities.
    fn decode(&mut self, logs: &[&[u8]]) -> featureloop_common::Result<usize> {
        let Self(reader, decoder) = self;
        let mut entities = 0;
        for log in logs {
            decoder.decode(&reader.read(log)?)?;
            if decoder.buffered_bytes() >= BATCH_BYTES {
                entities += black_box(decoder.flush()?).num_rows();
            }
        }
        Ok(entities + black_box(decoder.flush()?).num_rows())
    }
}
