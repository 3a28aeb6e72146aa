//! Loads the message types that the options name.

use std::io::Cursor;
use std::path::{Path, PathBuf};

use featureloop_common::{Code, Error, Locate, Result};
use featureloop_protobuf::{DescriptorPool, compile, read_descriptor_json, read_descriptor_set};
use featureloop_tables::storage::{Location, Storage};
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
    pub fn load(&self, options: &TextOptions, storage: &Storage) -> Result<DescriptorPool> {
        let (name, bytes) = match (&self.proto, &self.proto_bytes, &self.descriptor_json) {
            (Some(path), ..) => {
                let file = storage.at(path);
                (file.to_string(), file.read()?.ok_or_else(|| file.not_found())?)
            }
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
        let folders: Vec<Location> = self
            .include
            .iter()
            .cloned()
            .chain(own_folder)
            .chain([PathBuf::new()])
            .map(|folder| storage.at(folder))
            .collect();
        let (source, limits) = (as_text(bytes, &options).in_file(&name)?, options.limits);
        let import = move |import: &str| {
            for file in folders.iter().map(|folder| folder.join(import)) {
                if let Some(bytes) = file.read()? {
                    return Ok(Some((file.to_string(), as_text(bytes, &options).in_file(&file)?)));
                }
            }
            Ok(None)
        };
        compile(&name, source, import, &limits)
    }
}

fn as_text(bytes: Vec<u8>, options: &TextOptions) -> Result<String> {
    let text = read_text(Box::new(Cursor::new(bytes)), options)?;
    let text = String::from_utf8(text)
        .map_err(|cause| Error::caused(Code::InvalidDescriptor, "the text is not valid UTF-8", cause))?;
    // A lone carriage return would not end a comment.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
