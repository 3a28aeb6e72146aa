//! A value of a join file that knows its place, so that each mistake can name it.

use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use serde_json::Value;

#[derive(Clone)]
pub(super) struct Node<'a> {
    pub value: &'a Value,
    /// Such as `groups[0].keys`.
    path: String,
}

impl<'a> Node<'a> {
    pub fn root(value: &'a Value) -> Self {
        Self { value, path: String::new() }
    }

    pub fn error(&self, reason: impl Into<String>) -> Error {
        Error::new(Code::InvalidJoin, reason.into())
            .at(|place| place.field = Some(self.path.clone()).filter(|path| !path.is_empty()))
    }

    fn child(&self, name: &str, value: &'a Value) -> Self {
        Self { value, path: if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) } }
    }

    pub fn members(&self) -> impl Iterator<Item = (&'a str, Self)> {
        self.value.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), self.child(name, value)))
    }

    /// Requires an object with no other members than `known`.
    pub fn object(&self, what: &str, known: &[&str]) -> Result<()> {
        if !self.value.is_object() {
            return Err(self.error(format!("{what} must be an object, with members such as {}", quoted(known[0]))));
        }
        match self.members().find(|(name, _)| !known.contains(name)) {
            Some((name, node)) => Err(node
                .error(format!("{what} has no setting {}", quoted(name)))
                .hint(suggest(name, known.iter().copied()))),
            None => Ok(()),
        }
    }

    pub fn optional(&self, name: &str) -> Option<Self> {
        self.value.get(name).filter(|value| !value.is_null()).map(|value| self.child(name, value))
    }

    pub fn required(&self, name: &str) -> Result<Self> {
        self.optional(name).ok_or_else(|| self.error(format!("{} is missing", quoted(name))))
    }

    /// One value counts as a list of it.
    pub fn items(&self) -> Result<Vec<Self>> {
        match self.value.as_array() {
            None => Ok(vec![self.clone()]),
            Some(items) if items.is_empty() => Err(self.error("the list is empty")),
            Some(items) => Ok(items
                .iter()
                .enumerate()
                .map(|(index, value)| Self { value, path: format!("{}[{index}]", self.path) })
                .collect()),
        }
    }

    pub fn text(&self) -> Result<String> {
        let text = self.value.as_str().map(str::trim).filter(|text| !text.is_empty());
        text.map(str::to_owned).ok_or_else(|| self.error(format!("a name is needed here, not {}", self.value)))
    }

    /// Whatever its letter case, and with `-` for `_`.
    pub fn word<T: Copy>(&self, what: &str, words: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(&text.replace('-', "_")));
        found.map(|(_, meaning)| *meaning).ok_or_else(|| {
            self.error(format!("there is no {what} {}", quoted(&text)))
                .hint(suggest(&text, words.iter().map(|(word, _)| *word)))
        })
    }
}
