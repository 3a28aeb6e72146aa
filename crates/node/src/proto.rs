//! A protobuf converter bound to one type and direction, for services.

use featureloop_common::{Error, Result};
use featureloop_pipeline::proto::InMemory;
use napi::bindgen_prelude::{Function, Uint8Array};
use napi_derive::napi;

use crate::boundary::{Outcome, OwnedBytes, parse_options};
use crate::storage::storage_of;

#[napi]
pub struct ProtoConverter(InMemory);

/// A table with the column `value`, as IPC messages.
#[napi(object, object_from_js = false)]
pub struct ProtoColumn {
    pub schema: OwnedBytes,
    pub batch: OwnedBytes,
    pub warning: Option<String>,
}

#[napi]
pub fn create_proto_converter(options: String) -> Outcome<ProtoConverter> {
    Outcome::of(|| {
        InMemory::new(&parse_options(&options)?, &storage_of(&options, Default::default())?).map(ProtoConverter)
    })
}

fn asking(answer: Function<'_, String, String>) -> impl Fn(String) -> Result<String> {
    move |question| answer.call(question).map_err(Error::internal)
}

fn column([schema, batch]: [Vec<u8>; 2], warning: Option<String>) -> ProtoColumn {
    ProtoColumn { schema: OwnedBytes(schema), batch: OwnedBytes(batch), warning }
}

#[napi]
impl ProtoConverter {
    #[napi]
    pub fn schema(&self) -> Outcome<OwnedBytes> {
        Outcome::of(|| self.0.schema().map(OwnedBytes))
    }

    #[napi]
    pub fn decode(&self, messages: Vec<Option<Uint8Array>>, answer: Function<String, String>) -> Outcome<ProtoColumn> {
        let messages: Vec<Option<&[u8]>> = messages.iter().map(Option::as_deref).collect();
        Outcome::of(|| self.0.decode(&messages, asking(answer)).map(|(messages, warning)| column(messages, warning)))
    }

    #[napi]
    pub fn encode(&self, table: &[u8], name: String, answer: Function<String, String>) -> Outcome<ProtoColumn> {
        Outcome::of(|| self.0.encode(table, &name, asking(answer)).map(|messages| column(messages, None)))
    }
}
