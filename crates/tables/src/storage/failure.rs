//! Says why a request failed. A store's answer may repeat the request with its credentials, so only its codes are shown.

use std::cmp::Reverse;
use std::error::Error as StdError;

use featureloop_common::{Code, Error};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::cloud::Config;

/// Hiding anything shorter would garble a message, and protect nothing.
const SHORTEST_SECRET: usize = 6;

/// Each in the spellings that a URL may give it, with the longest first.
#[derive(Default)]
pub(crate) struct Secrets(Vec<String>);

impl Secrets {
    pub(super) fn of(config: &Config) -> Self {
        let is_secret = |name: &str| ["key", "secret", "token", "proxy_url"].iter().any(|word| name.contains(word));
        let values = config.iter().filter(|(name, _)| is_secret(name)).map(|(_, value)| value.as_str());
        let parts = values.flat_map(|value| [Some(value), value.split('&').find_map(|part| part.strip_prefix("sig="))]);
        let spellings = parts.flatten().flat_map(|text| {
            let decoded = percent_decode_str(text).decode_utf8_lossy().into_owned();
            [text.to_owned(), utf8_percent_encode(&decoded, NON_ALPHANUMERIC).to_string(), decoded]
        });
        let mut secrets: Vec<String> = spellings.filter(|text| text.len() >= SHORTEST_SECRET).collect();
        secrets.sort_by_key(|secret| Reverse(secret.len()));
        Self(secrets)
    }

    pub fn hide(&self, text: &str) -> String {
        self.0.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "…"))
    }

    /// `what` is what we were doing, as in "cannot read the file".
    pub fn explain(&self, what: &str, cause: &object_store::Error) -> Error {
        let (text, failed) = (cause.to_string(), |why: &str| Error::caused(Code::Io, what, self.hide(why)));
        let (status, code) = (between(&text, "status code: ", ":"), between(&text, "<Code>", "</Code>"));
        let answer = [status, code].into_iter().flatten().collect::<Vec<_>>().join(", ");
        match status.and_then(|status| status.get(..3)) {
            _ if lacks_bucket(cause) => Error::new(Code::InputNotFound, "there is no such bucket or container")
                .hint("Check its name, and the endpoint and the account."),
            Some("401" | "403") => failed(&format!("access is denied ({answer})"))
                .hint("Check the credentials, and what they may do there."),
            Some(_) => failed(&format!("the store answers {answer}")),
            None if text.contains("incorrectly configured region") => {
                failed("the bucket is in another region").hint("Set AWS_REGION, or pass --storage-option region=NAME.")
            }
            None if text.contains("Error performing") || text.contains("HTTP error") => {
                let root = std::iter::successors(Some(cause as &dyn StdError), |&cause| cause.source()).last();
                failed(&format!("no whole answer came ({})", root.map(ToString::to_string).unwrap_or_default())).hint(
                    "Check the endpoint and the network. The storage options timeout and max_retries allow more time.",
                )
            }
            None => failed(&text),
        }
    }
}

/// The object is not there, though its bucket may be.
pub(super) fn lacks_object(cause: &object_store::Error) -> bool {
    matches!(cause, object_store::Error::NotFound { .. }) && !lacks_bucket(cause)
}

pub(super) fn is_denied(cause: &object_store::Error) -> bool {
    matches!(between(&cause.to_string(), "status code: ", " "), Some("401" | "403"))
}

fn lacks_bucket(cause: &object_store::Error) -> bool {
    matches!(between(&cause.to_string(), "<Code>", "</Code>"), Some("NoSuchBucket" | "ContainerNotFound"))
}

fn between<'a>(text: &'a str, before: &str, after: &str) -> Option<&'a str> {
    Some(text.split_once(before)?.1.split_once(after)?.0)
}
