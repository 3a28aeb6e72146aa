//! Message types from `.proto` text and from descriptor sets. The well-known types are built in.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use featureloop_common::words::{nearest, quoted, suggest};
use featureloop_common::{Code, Error, Limits, Result};
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, ReflectMessage};
use prost_types::FileDescriptorSet;
use protox::file::{File, FileResolver, GoogleFileResolver};

/// Compiles `source`. `import` gives the path and the text of an imported file, or `None` when there is no such file.
pub fn compile(
    name: &str,
    source: String,
    import: impl Fn(&str) -> Result<Option<(String, String)>> + 'static,
    limits: &Limits,
) -> Result<DescriptorPool> {
    let paths = Rc::new(RefCell::new(HashMap::from([(ROOT.to_owned(), name.to_owned())])));
    let failure = Rc::new(RefCell::new(None));
    let resolver = Resolver {
        root: (name.to_owned(), source),
        import,
        limits: *limits,
        paths: paths.clone(),
        failure: failure.clone(),
    };
    let mut compiler = protox::Compiler::with_file_resolver(resolver);
    match compiler.include_imports(true).open_file(ROOT) {
        Ok(compiler) => Ok(compiler.descriptor_pool()),
        Err(cause) => Err(failure.take().unwrap_or_else(|| located(&cause, &paths.borrow()))),
    }
}

/// What the compiler calls the first file, whose real name may be any path.
const ROOT: &str = "<root>.proto";

struct Resolver<F> {
    root: (String, String),
    import: F,
    limits: Limits,
    /// From the compiler's names for files to the user's.
    paths: Rc<RefCell<HashMap<String, String>>>,
    /// The compiler would flatten our own errors to text.
    failure: Rc<RefCell<Option<Error>>>,
}

impl<F: Fn(&str) -> Result<Option<(String, String)>>> FileResolver for Resolver<F> {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        if let Ok(built_in) = GoogleFileResolver::new().open_file(name) {
            return Ok(built_in);
        }
        let found = if name == ROOT { Ok(Some(self.root.clone())) } else { (self.import)(name) };
        let check = |(path, text): (String, String)| match check_source(&text, &self.limits) {
            Ok(()) => Ok((path, text)),
            Err(error) => Err(error.in_file(path)),
        };
        match found.and_then(|found| found.map(check).transpose()) {
            Ok(None) => Err(protox::Error::file_not_found(name)),
            Ok(Some((path, text))) => {
                self.paths.borrow_mut().insert(name.to_owned(), path);
                File::from_source(name, &text)
            }
            Err(error) => Err(protox::Error::new(self.failure.borrow_mut().insert(error).clone())),
        }
    }
}

/// Refuses an edition, which the parser would call a syntax error, and nesting past the limit, in option values too.
fn check_source(text: &str, limits: &Limits) -> Result<()> {
    let is_edition = |line: &str| {
        line.strip_prefix("edition").is_some_and(|rest| {
            rest.trim_start().strip_prefix('=').is_some_and(|rest| rest.trim_start().starts_with(['"', '\'']))
        })
    };
    if let Some(index) = text.lines().position(is_edition) {
        return Err(editions().at(|place| place.line = Some(index as u64 + 1)));
    }
    let step = |depth: usize, byte| match byte {
        b'{' => limits.check_depth(depth + 1).map(|()| depth + 1),
        b'}' => Ok(depth.saturating_sub(1)),
        _ => Ok(depth),
    };
    text.bytes().try_fold(0, step).map(drop)
}

fn editions() -> Error {
    Error::new(Code::InvalidDescriptor, "protobuf editions are not supported").hint("Use proto2 or proto3 syntax.")
}

fn located(cause: &protox::Error, paths: &HashMap<String, String>) -> Error {
    let name = cause.file().unwrap_or(ROOT);
    // Only the `Debug` form has the position, as `name:line:column: reason`.
    let described = format!("{cause:?}");
    let mut numbers =
        described.strip_prefix(name).unwrap_or_default().split(':').skip(1).map_while(|part| part.parse::<u64>().ok());
    let (line, column) = (numbers.next(), numbers.next());
    let error = Error::new(
        Code::InvalidDescriptor,
        column.map_or(cause.to_string(), |column| format!("at column {column}, {cause}")),
    );
    let error =
        if cause.is_file_not_found() { error.hint("Name the folder that holds it with --include.") } else { error };
    error.in_file(paths.get(name).map_or(name, String::as_str)).at(|place| place.line = line)
}

pub fn read_descriptor_set(bytes: &[u8]) -> Result<DescriptorPool> {
    pool_of(FileDescriptorSet::decode(bytes).map_err(invalid_set)?)
}

/// Reads a `FileDescriptorSet` in protobuf's JSON form, which is how JavaScript's message types come.
pub fn read_descriptor_json(json: &serde_json::Value) -> Result<DescriptorPool> {
    let set = DynamicMessage::deserialize(FileDescriptorSet::default().descriptor(), json).map_err(invalid_set)?;
    pool_of(set.transcode_to().map_err(invalid_set)?)
}

fn pool_of(set: FileDescriptorSet) -> Result<DescriptorPool> {
    if set.file.iter().any(|file| file.syntax() == "editions") {
        return Err(editions());
    }
    // This pool has the well-known types, which a set made without `--include_imports` lacks.
    let mut pool = DescriptorPool::global();
    pool.add_file_descriptor_set(set).map_err(invalid_set)?;
    Ok(pool)
}

fn invalid_set(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidDescriptor, "this is neither .proto text nor a whole FileDescriptorSet", cause)
}

/// Finds a type by its full name, or by an ending of it that no other type has.
pub(crate) fn find_message(pool: &DescriptorPool, name: &str) -> Result<MessageDescriptor> {
    let name = name.trim_start_matches('.');
    if let Some(message) = pool.get_message_by_name(name) {
        return Ok(message);
    }
    let own: Vec<MessageDescriptor> = pool
        .all_messages()
        .filter(|message| !message.is_map_entry() && message.package_name() != "google.protobuf")
        .collect();
    let ending = format!(".{name}");
    match &own.iter().filter(|message| message.full_name().ends_with(&ending)).collect::<Vec<_>>()[..] {
        [only] => Ok((*only).clone()),
        [] => {
            let hint = nearest(name, own.iter().map(MessageDescriptor::name))
                .unwrap_or_else(|| suggest(name, own.iter().map(MessageDescriptor::full_name)));
            Err(Error::new(Code::InvalidOption, format!("there is no message type {}", quoted(name))).hint(hint))
        }
        [first, second, ..] => {
            let reason = format!("{} may be {} or {}", quoted(name), first.full_name(), second.full_name());
            Err(Error::new(Code::InvalidOption, reason).hint("Give the full name."))
        }
    }
}
