//! How options, results and failures cross into JavaScript.

use featureloop_common::{Code, Error, Result, contain_panic};
use napi::bindgen_prelude::{Buffer, BufferSlice, ToNapiValue, TypeName, Unknown};
use napi::{Env, Task, ValueType, sys};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub fn parse_options<T: DeserializeOwned>(json: &str) -> Result<T> {
    // By way of a value, so that a message has no line and column of text that the user never saw.
    serde_json::from_str(json)
        .and_then(serde_json::from_value)
        .map_err(|cause| Error::caused(Code::InvalidOption, "an option is not valid", cause))
}

pub fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::internal)
}

/// Becomes the value, or `{ failure: json }`.
pub struct Outcome<T>(pub Result<T>);

impl<T> Outcome<T> {
    pub fn of(work: impl FnOnce() -> Result<T>) -> Self {
        Self(contain_panic(work, Error::internal))
    }
}

#[napi_derive::napi(object, object_from_js = false)]
struct Failure {
    pub failure: String,
}

#[allow(unsafe_code)]
impl<T: ToNapiValue> ToNapiValue for Outcome<T> {
    unsafe fn to_napi_value(env: sys::napi_env, outcome: Self) -> napi::Result<sys::napi_value> {
        let env = Env::from_raw(env);
        let value: Unknown = match outcome.0 {
            Ok(value) => value.into_unknown(&env)?,
            Err(error) => Failure { failure: to_json(&error).unwrap_or_default() }.into_unknown(&env)?,
        };
        Ok(napi::JsValue::raw(&value))
    }
}

impl<T> TypeName for Outcome<T> {
    fn type_name() -> &'static str {
        "Outcome"
    }

    fn value_type() -> ValueType {
        ValueType::Unknown
    }
}

/// A result that Rust allocated.
pub struct OwnedBytes(pub Vec<u8>);

#[allow(unsafe_code)]
impl ToNapiValue for OwnedBytes {
    unsafe fn to_napi_value(env: sys::napi_env, Self(bytes): Self) -> napi::Result<sys::napi_value> {
        // Node frees lent memory only when its event loop turns, and tracking a loan costs more than a small copy.
        const LARGEST_COPY: usize = 64 << 10;
        let env = Env::from_raw(env);
        let value = if bytes.len() <= LARGEST_COPY {
            let mut buffer = NodeBuffer::new(&env, bytes.len())?;
            buffer.as_mut().copy_from_slice(&bytes);
            buffer.0.into_unknown(&env)?
        } else {
            Buffer::from(bytes).into_unknown(&env)?
        };
        Ok(napi::JsValue::raw(&value))
    }
}

/// Memory that V8 owns, and so frees in any collection, even inside a loop that never yields.
pub struct NodeBuffer<'env>(pub BufferSlice<'env>);

impl NodeBuffer<'_> {
    /// The bytes are not cleared, so the caller must overwrite all of them.
    #[allow(unsafe_code)]
    pub fn new(env: &Env, len: usize) -> napi::Result<Self> {
        use napi::bindgen_prelude::FromNapiValue;
        let (mut data, mut value) = (std::ptr::null_mut(), std::ptr::null_mut());
        // SAFETY: `env` is live on this thread, and on success `value` is the buffer that the call made.
        unsafe {
            napi::check_status!(sys::napi_create_buffer(env.raw(), len, &mut data, &mut value))?;
            BufferSlice::from_napi_value(env.raw(), value).map(Self)
        }
    }
}

impl AsMut<[u8]> for NodeBuffer<'_> {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

/// A closure for libuv's thread pool.
pub struct Work<T>(Option<Box<dyn FnOnce() -> Result<T> + Send>>);

impl<T> Work<T> {
    pub fn new(work: impl FnOnce() -> Result<T> + Send + 'static) -> Self {
        Self(Some(Box::new(work)))
    }
}

impl<T: ToNapiValue + Send + 'static> Task for Work<T> {
    type Output = Outcome<T>;
    type JsValue = Outcome<T>;

    fn compute(&mut self) -> napi::Result<Outcome<T>> {
        Ok(Outcome::of(self.0.take().expect("a task is computed once")))
    }

    fn resolve(&mut self, _: Env, outcome: Outcome<T>) -> napi::Result<Outcome<T>> {
        Ok(outcome)
    }
}
