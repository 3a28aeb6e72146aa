//! Text helpers that TypeScript shares with Rust, so that each rule has one home.

use std::io::Cursor;

use featureloop_common::{Code, Error, words};
use featureloop_consistency::join::Join;
use featureloop_push::Details;
use featureloop_tables::text::{TextOptions, read_text};
use featureloop_tables::write;
use napi_derive::napi;

use crate::boundary::{Outcome, parse_options, to_json};

/// A schema or another small file as text, whatever its encoding.
#[napi]
pub fn decode_text_file(bytes: &[u8]) -> Outcome<String> {
    Outcome::of(|| {
        let text = read_text(Box::new(Cursor::new(bytes.to_vec())), &TextOptions::default())?;
        String::from_utf8(text).map_err(|cause| Error::caused(Code::InvalidInput, "the text is not valid UTF-8", cause))
    })
}

#[napi]
pub fn safe_file_name(name: String) -> String {
    write::safe_file_name(&name)
}

#[napi]
pub fn suggest(name: String, known: Vec<String>) -> String {
    words::suggest(&name, known.iter().map(String::as_str))
}

#[napi]
pub fn check_join(json: String) -> Outcome<()> {
    Outcome::of(|| Join::parse(&parse_options(&json)?).map(drop))
}

/// Takes `{ metadata, groups }`, and gives the features' details, both as JSON text.
#[napi]
pub fn read_metadata(json: String) -> Outcome<String> {
    #[derive(serde::Deserialize)]
    struct Request {
        metadata: serde_json::Value,
        groups: Vec<String>,
    }
    Outcome::of(|| {
        parse_options(&json).and_then(|Request { metadata, groups }| to_json(&Details::parse(&metadata, &groups)?))
    })
}
