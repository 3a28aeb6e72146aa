//! Kafka's record batches.

use featureloop_common::Result;
use featureloop_kafka::{ReadOptions, read_records, seal};
use featureloop_pipeline::ipc;
use napi::bindgen_prelude::{AsyncTask, BufferSlice};
use napi_derive::napi;

use crate::boundary::{Outcome, OwnedBytes, Work, parse_options};

#[napi(object, object_from_js = false)]
pub struct FetchedRecords {
    /// IPC messages, or JSON Lines.
    pub pieces: Vec<OwnedBytes>,
    pub count: u32,
    /// Offsets stay far below 2^53.
    pub next: i64,
    pub tombstones: u32,
}

#[napi]
pub fn seal_batch(mut batch: BufferSlice, producer_id: i64, epoch: i16, sequence: i32) -> Outcome<()> {
    Outcome::of(|| {
        seal(&mut batch, producer_id, epoch, sequence);
        Ok(())
    })
}

#[napi]
pub fn read_fetched(bytes: &[u8], options: String, as_lines: bool) -> AsyncTask<Work<FetchedRecords>> {
    let bytes = bytes.to_vec();
    AsyncTask::new(Work::new(move || -> Result<_> {
        let fetched = read_records(&bytes, &parse_options::<ReadOptions>(&options)?)?;
        let pieces = if as_lines { vec![fetched.lines()] } else { ipc::messages(&fetched.records)?.into() };
        Ok(FetchedRecords {
            pieces: pieces.into_iter().map(OwnedBytes).collect(),
            count: fetched.records.num_rows() as u32,
            next: fetched.next,
            tombstones: fetched.tombstones,
        })
    }))
}
