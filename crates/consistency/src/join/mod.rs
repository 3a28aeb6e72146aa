//! A join: the definitions of some features, from which they can be computed as of any moment.

mod node;

use std::collections::HashSet;

use featureloop_common::Result;
use featureloop_common::time::DAY_NANOS;
use featureloop_common::words::quoted;
use serde::Serialize;
use serde_json::Value;

use self::node::Node;

#[derive(Clone, Debug, Serialize)]
pub struct Join {
    pub name: String,
    pub groups: Vec<Group>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Group {
    pub name: String,
    /// Each key's name in requests, and its column in the source.
    pub keys: Vec<(String, String)>,
    pub time: String,
    pub accuracy: Accuracy,
    pub tail: Tail,
    /// In nanoseconds, as all lengths of time here are.
    pub lag: i64,
    pub features: Vec<Definition>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Accuracy {
    Temporal,
    Snapshot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Tail {
    Exact,
    Sawtooth,
}

#[derive(Clone, Debug, Serialize)]
pub struct Definition {
    pub name: String,
    /// Only a count can do without.
    pub column: Option<String>,
    pub operation: Operation,
    pub window: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Operation {
    /// A plain column: its value in the latest row, even if that is null.
    Latest,
    Count,
    Sum,
    Average,
    Min,
    Max,
    First,
    Last,
    LastK(usize),
}

const OPERATIONS: [(&str, Operation); 8] = [
    ("count", Operation::Count),
    ("sum", Operation::Sum),
    ("average", Operation::Average),
    ("min", Operation::Min),
    ("max", Operation::Max),
    ("first", Operation::First),
    ("last", Operation::Last),
    ("last_k", Operation::LastK(0)),
];
const GREATEST_K: u64 = 100_000;

impl Join {
    /// A mistake's place is its `field`, a path such as `groups[0].keys`.
    pub fn parse(value: &Value) -> Result<Self> {
        let root = Node::root(value);
        root.object("a join", &["name", "groups", "$schema"])?;
        let mut join = Self { name: root.required("name")?.text()?, groups: Vec::new() };
        for node in root.required("groups")?.items()? {
            let group = Group::parse(&node)?;
            if join.groups.iter().any(|other| other.name == group.name) {
                return Err(node.required("name")?.error(format!("two groups are named {}", quoted(&group.name))));
            }
            join.groups.push(group);
        }
        Ok(join)
    }
}

impl Group {
    fn parse(node: &Node) -> Result<Self> {
        node.object(
            "a group",
            &["name", "source", "keys", "time", "accuracy", "tail", "lag", "columns", "aggregations"],
        )?;
        node.required("source")?.items()?.iter().try_for_each(|path| path.text().map(drop))?;
        let accuracies = [("temporal", Accuracy::Temporal), ("snapshot", Accuracy::Snapshot)];
        let tails = [("exact", Tail::Exact), ("sawtooth", Tail::Sawtooth)];
        Ok(Self {
            name: node.required("name")?.text()?,
            keys: keys(&node.required("keys")?)?,
            time: node.required("time")?.text()?,
            accuracy: node
                .optional("accuracy")
                .map_or(Ok(Accuracy::Temporal), |word| word.word("accuracy", &accuracies))?,
            tail: node.optional("tail").map_or(Ok(Tail::Exact), |word| word.word("tail", &tails))?,
            lag: node.optional("lag").map_or(Ok(0), |lag| length_of_time(&lag))?,
            features: features(node)?,
        })
    }

    /// The source's columns that its features are made of, each once.
    pub fn columns(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        self.features.iter().filter_map(|feature| feature.column.as_deref()).filter(|name| seen.insert(*name)).collect()
    }
}

fn keys(node: &Node) -> Result<Vec<(String, String)>> {
    match node.value.as_object() {
        Some(members) if members.is_empty() => Err(node.error("a group needs a key")),
        Some(_) => node.members().map(|(name, column)| Ok((name.to_owned(), column.text()?))).collect(),
        None => node.items()?.iter().map(|key| Ok((key.text()?, key.text()?))).collect(),
    }
}

fn features(group: &Node) -> Result<Vec<Definition>> {
    let items = |name| group.optional(name).map_or(Ok(Vec::new()), |list| list.items());
    let (mut features, mut names) = (Vec::new(), HashSet::new());
    let mut add = |node: &Node, feature: Definition| {
        if !names.insert(feature.name.clone()) {
            let reason = format!("two features of the group are named {}", quoted(&feature.name));
            return Err(node.error(reason).hint("Give one a name of its own."));
        }
        features.push(feature);
        Ok(())
    };
    for node in items("columns")? {
        add(
            &node,
            Definition { name: node.text()?, column: Some(node.text()?), operation: Operation::Latest, window: None },
        )?;
    }
    for node in items("aggregations")? {
        aggregation(&node)?.into_iter().try_for_each(|feature| add(&node, feature))?;
    }
    if features.is_empty() {
        Err(group.error("the group has neither \"columns\" nor \"aggregations\""))
    } else {
        Ok(features)
    }
}

/// A feature for each window.
fn aggregation(node: &Node) -> Result<Vec<Definition>> {
    node.object("an aggregation", &["operation", "column", "windows", "k", "name"])?;
    let word = node.required("operation")?;
    let (operation, suffix) = match (word.word("operation", &OPERATIONS)?, node.optional("k")) {
        (Operation::LastK(_), _) => {
            let k = node.required("k")?;
            let count = k.value.as_u64().filter(|count| (1..=GREATEST_K).contains(count));
            let count = count.ok_or_else(|| k.error(format!("k must be a whole number from 1 to {GREATEST_K}")))?;
            (Operation::LastK(count as usize), format!("last{count}"))
        }
        (_, Some(k)) => return Err(k.error("only last_k takes a k")),
        (operation, None) => (operation, word.text()?.to_lowercase()),
    };
    let column = match node.optional("column") {
        None if operation == Operation::Count => None,
        _ => Some(node.required("column")?.text()?),
    };
    let stem = match (node.optional("name"), &column) {
        (Some(name), _) => name.text()?,
        (None, Some(column)) => format!("{column}_{suffix}"),
        (None, None) => suffix,
    };
    let unbounded = Definition { name: stem, column, operation, window: None };
    let Some(windows) = node.optional("windows") else { return Ok(vec![unbounded]) };
    let windowed = |window: &Node| match window.value.as_str() {
        Some("unbounded") => Ok(unbounded.clone()),
        text => match length_of_time(window)? {
            0 => Err(window.error("a window of no length holds no events")),
            length => {
                let name = format!("{}_{}", unbounded.name, text.unwrap_or_default().replace(' ', ""));
                Ok(Definition { name, window: Some(length), ..unbounded.clone() })
            }
        },
    };
    windows.items()?.iter().map(windowed).collect()
}

fn length_of_time(node: &Node) -> Result<i64> {
    const SECOND: i64 = 1_000_000_000;
    const UNITS: [(&str, i64); 5] =
        [("ms", SECOND / 1000), ("s", SECOND), ("m", 60 * SECOND), ("h", 3600 * SECOND), ("d", DAY_NANOS)];
    let text = node.value.as_str().unwrap_or_default().trim();
    let parsed = UNITS.iter().find_map(|(unit, nanos)| {
        i64::from(text.strip_suffix(unit)?.trim_end().parse::<u32>().ok()?).checked_mul(*nanos)
    });
    parsed.or((node.value.as_u64() == Some(0)).then_some(0)).ok_or_else(|| {
        node.error(format!("{} is no length of time", node.value))
            .hint("Write a whole number and ms, s, m, h or d, such as \"5m\" or \"7d\".")
    })
}
