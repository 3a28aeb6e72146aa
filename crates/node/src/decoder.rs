//! A decoder bound to one schema, for services.

use std::sync::{Arc, Mutex, PoisonError};

use featureloop_common::{Error, Result};
use featureloop_mplog::{DecodeOptions, Decoder, FeatureSchema, LogReader, Plan};
use featureloop_pipeline::ipc;
use napi::Env;
use napi::bindgen_prelude::{AsyncTask, Buffer, BufferSlice, Either};
use napi_derive::napi;

use crate::boundary::{NodeBuffer, Outcome, OwnedBytes, Work, parse_options};

/// Buffers that an unusually large log has grown are freed rather than kept.
const LARGEST_KEPT: usize = 16 << 20;

#[napi]
pub struct LogDecoder(Arc<Shared>);

struct Shared {
    plan: Arc<Plan>,
    options: DecodeOptions,
    /// One for each call that has run at the same time as others.
    idle: Mutex<Vec<(LogReader, Decoder)>>,
}

impl Shared {
    /// Gives an IPC record batch message, and whether it has the schema of a wrapped log.
    fn decode<B: AsMut<[u8]>>(&self, bytes: &[u8], allocate: impl FnOnce(usize) -> Result<B>) -> Result<(B, bool)> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut reader, mut decoder) =
            idle().pop().unwrap_or_else(|| (LogReader::new(&self.options), Decoder::new(self.plan.clone())));
        let is_wrapped = reader.read(bytes).and_then(|log| decoder.decode(&log).map(|_| log.is_wrapped))?;
        let is_worth_keeping = decoder.buffered_bytes() <= LARGEST_KEPT;
        let message = decoder.flush_ipc(allocate)?;
        if is_worth_keeping {
            idle().push((reader, decoder));
        }
        Ok((message, is_wrapped))
    }
}

pub fn parse_schema(features: &str, options: &DecodeOptions) -> Result<FeatureSchema> {
    let features: Vec<(String, String)> = parse_options(features)?;
    FeatureSchema::new(features.iter().map(|(name, kind)| (name.as_str(), kind.as_str())), options)
}

#[napi]
pub fn create_decoder(features: String, options: String) -> Outcome<LogDecoder> {
    Outcome::of(|| {
        let options: DecodeOptions = parse_options(&options)?;
        let schema = parse_schema(&features, &options)?;
        FeatureSchema::check_names([&schema], &options)?;
        Ok(LogDecoder(Arc::new(Shared {
            plan: Arc::new(Plan::new(&schema, &options)),
            options,
            idle: Mutex::default(),
        })))
    })
}

/// A bare log's message comes alone, which spares the usual call an object; a wrapped log's comes in an array.
fn tagged<B>(message: B, is_wrapped: bool) -> Either<B, Vec<B>> {
    if is_wrapped { Either::B(vec![message]) } else { Either::A(message) }
}

#[napi]
impl LogDecoder {
    /// The IPC schema message that goes before what the decoder gives.
    #[napi]
    pub fn schema(&self, is_wrapped: bool) -> Outcome<OwnedBytes> {
        Outcome::of(|| ipc::schema_message(self.0.plan.schema(is_wrapped)).map(OwnedBytes))
    }

    #[napi]
    pub fn decode_sync<'env>(
        &self,
        env: &'env Env,
        log: &[u8],
    ) -> Outcome<Either<BufferSlice<'env>, Vec<BufferSlice<'env>>>> {
        Outcome::of(|| {
            let (message, is_wrapped) = self.0.decode(log, |len| NodeBuffer::new(env, len).map_err(Error::internal))?;
            Ok(tagged(message.0, is_wrapped))
        })
    }

    #[napi]
    pub fn decode(&self, log: Buffer) -> AsyncTask<Work<Either<OwnedBytes, Vec<OwnedBytes>>>> {
        let shared = self.0.clone();
        AsyncTask::new(Work::new(move || {
            let (message, is_wrapped) = shared.decode(&log, |len| Ok(vec![0; len]))?;
            Ok(tagged(OwnedBytes(message), is_wrapped))
        }))
    }
}
