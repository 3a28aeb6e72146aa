//! Loads the message types that the options name.

use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};

use featureloop_common::{Code, Error, Locate, Result};
use featureloop_protobuf::{DescriptorPool, compile, read_descriptor_json, read_descriptor_set};
use featureloop_tables::input::not_found;
use featureloop_tables::text::{TextOptions, decode_text, read_text};
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct SchemaSource {
    /// A `.proto` file or a descriptor set.
    proto: Option<PathBuf>,
    /// The content of either, as base64.
    proto_bytes: Option<String>,
    descriptor_json: Option<serde_json::Value>,
    include: Vec<PathBuf>,
}

impl SchemaSource {
    pub fn load(&self, options: &TextOptions) -> Result<DescriptorPool> {
        let (name, bytes) = match (&self.proto, &self.proto_bytes, &self.descriptor_json) {
            (Some(path), ..) => (path.display().to_string(), read(path)?),
            (_, Some(base64), _) => {
                ("the .proto text".to_owned(), base64_simd::STANDARD.decode_to_vec(base64).map_err(Error::internal)?)
            }
            (.., Some(json)) => return read_descriptor_json(json),
            _ => return Err(Error::new(Code::InvalidOption, "no message type is given")),
        };
        // `--encoding` is about the data, not the schema.
        let options = TextOptions { limits: options.limits, ..TextOptions::default() };
        if decode_text(&bytes[..bytes.len().min(4096)], &options).is_none() {
            return read_descriptor_set(&bytes).in_file(name);
        }

        // Imports are looked for in the folders that were named, and then in the file's own and in the working one.
        let own_folder = self.proto.as_deref().and_then(Path::parent).map(Path::to_owned);
        let folders: Vec<PathBuf> = self.include.iter().cloned().chain(own_folder).chain([PathBuf::new()]).collect();
        let (source, limits) = (as_text(bytes, &options).in_file(&name)?, options.limits);
        let import = move |import: &str| {
            let Some(path) = folders.iter().map(|folder| folder.join(import)).find(|path| path.is_file()) else {
                return Ok(None);
            };
            Ok(Some((path.display().to_string(), as_text(read(&path)?, &options).in_file(path.display())?)))
        };
        compile(&name, source, import, &limits)
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let failure = |cause| if path.exists() { Error::io("cannot read the file", cause) } else { not_found(path) };
    fs::read(path).map_err(failure).in_file(path.display())
}

fn as_text(bytes: Vec<u8>, options: &TextOptions) -> Result<String> {
    let text = read_text(Box::new(Cursor::new(bytes)), options)?;
    let text = String::from_utf8(text)
        .map_err(|cause| Error::caused(Code::InvalidDescriptor, "the text is not valid UTF-8", cause))?;
    // A lone carriage return would not end a comment.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
