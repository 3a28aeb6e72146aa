//! The inputs of the history job, and which of their columns plays which role.

use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Monitor, Result};
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::read::{Hint, TableFile, Wanted};
use featureloop_tables::storage;

use super::HistoryOptions;
use crate::intake::{open_tables, require_column, require_table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Impressions,
    Clicks,
    Atc,
    Orders,
    Events,
    /// What the first stage made.
    Actions,
    /// What the second stage made.
    Histories,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Customer,
    Item,
    Time,
    Type,
    Arrival,
    Day,
    Ranking,
    Shown,
    Label,
}

const KINDS: [(Kind, &str); 7] = [
    (Kind::Impressions, "impressions"),
    (Kind::Clicks, "clicks"),
    (Kind::Atc, "atc"),
    (Kind::Orders, "orders"),
    (Kind::Events, "events"),
    (Kind::Actions, "actions"),
    (Kind::Histories, "histories"),
];

const ROLES: [(Role, &str); 9] = [
    (Role::Customer, "customer_id"),
    (Role::Item, "item_id"),
    (Role::Time, "time"),
    (Role::Type, "action_type"),
    (Role::Arrival, "arrival"),
    (Role::Day, "dt"),
    (Role::Ranking, "ranking_id"),
    (Role::Shown, "impressions"),
    (Role::Label, "is_order"),
];

impl Kind {
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    pub fn has_actions(self) -> bool {
        !matches!(self, Self::Impressions | Self::Histories)
    }

    /// A stage's result has our names, whatever the user's own are.
    fn is_ours(self) -> bool {
        matches!(self, Self::Actions | Self::Histories)
    }

    /// Each with how its text is read, and whether every file must have it.
    fn roles(self, has_arrivals: bool) -> Vec<(Role, Hint, bool)> {
        let mut roles = vec![(Role::Customer, Hint::Auto, true)];
        if !self.has_actions() {
            roles.push((Role::Day, Hint::Time, true));
        }
        match self {
            Self::Histories => {}
            Self::Impressions => {
                roles.extend([(Role::Ranking, Hint::Identifier, true), (Role::Shown, Hint::Identifier, true)])
            }
            _ => {
                roles.extend([(Role::Item, Hint::Integer, true), (Role::Time, Hint::Time, true)]);
                roles.extend(matches!(self, Self::Events | Self::Actions).then_some((
                    Role::Type,
                    Hint::Identifier,
                    true,
                )));
                roles.extend((has_arrivals || self == Self::Actions).then_some((
                    Role::Arrival,
                    Hint::Time,
                    has_arrivals,
                )));
                // It is only compared with the time, so it must not make a record bad.
                roles.push((Role::Day, Hint::Identifier, false));
            }
        }
        roles
    }
}

/// The names that a role's column may have.
fn names_of(kind: Kind, role: Role, options: &HistoryOptions) -> Vec<String> {
    let word = ROLES[role as usize].1;
    let arrival = options.arrival_column.as_ref().filter(|_| role == Role::Arrival);
    let own = options.map.get(&format!("{}.{word}", kind.name())).or(options.map.get(word)).or(arrival);
    if let Some(own) = own.filter(|_| !kind.is_ours()) {
        return vec![own.clone()];
    }
    let usual: &[&str] = match (role, kind) {
        (Role::Item, Kind::Atc | Kind::Orders) => &["config_id"],
        (Role::Time, Kind::Clicks) => &["click_time"],
        (Role::Time, Kind::Orders) => &["order_date"],
        (Role::Time, _) => &["occurred_at", "occur_at"],
        (Role::Day, Kind::Impressions | Kind::Histories) => &["dt", "as_of_date"],
        (Role::Arrival, _) => &["arrived_at"],
        _ => &[word],
    };
    usual.iter().map(|&name| name.to_owned()).collect()
}

fn check_map(options: &HistoryOptions) -> Result<()> {
    let require = |word: &str, what: &str, known: &[&str]| match known.contains(&word) {
        true => Ok(()),
        false => Err(Error::new(Code::InvalidOption, format!("--map names {}, which is no {what}", quoted(word)))
            .hint(suggest(word, known.iter().copied()))),
    };
    let inputs: Vec<&str> = KINDS.iter().filter(|(kind, _)| !kind.is_ours()).map(|(_, name)| *name).collect();
    options.map.keys().try_for_each(|key| {
        let (input, role) = key.split_once('.').unwrap_or((inputs[0], key));
        require(input, "input", &inputs).and(require(role, "role", &ROLES.map(|(_, word)| word)))
    })
}

/// The files of each input that was given, with the impressions first.
pub(super) fn find(inputs: &[Input], options: &HistoryOptions) -> Result<Vec<(Kind, Vec<InputFile>)>> {
    check_map(options)?;
    let mut found = Vec::new();
    for (kind, name) in KINDS.into_iter().filter(|(_, name)| options.job.input_names.iter().any(|own| own == name)) {
        let mut files = Vec::new();
        for input in options.job.inputs_named(name, inputs) {
            // An export of a day with no such actions is an empty folder.
            let may_be_empty = kind.has_actions()
                && matches!(&input, Input::Path(path) if path.kind()? == Some(storage::Kind::Folder));
            match input::find(&[input], &|_| true) {
                Err(error) if may_be_empty && error.code() == Code::InputNotFound => {}
                listed => files.extend(listed?),
            }
        }
        found.push((kind, files));
    }
    Ok(found)
}

pub(super) struct Source {
    pub kind: Kind,
    pub tables: Vec<TableFile>,
    names: [Vec<String>; ROLES.len()],
}

impl Source {
    pub fn open(kind: Kind, files: Vec<InputFile>, options: &HistoryOptions, monitor: &Monitor) -> Result<Self> {
        let names = ROLES.map(|(role, _)| names_of(kind, role, options));
        let roles =
            kind.roles(options.arrival_column.is_some() || options.map.keys().any(|key| key.ends_with("arrival")));
        let columns =
            roles.iter().flat_map(|&(role, hint, _)| names[role as usize].iter().map(move |name| (name.clone(), hint)));
        let rest = (kind == Kind::Histories).then_some(Hint::Auto);
        let wanted = Wanted { columns: columns.collect(), rest, ..Wanted::default() };
        let tables = open_tables(files, &wanted, &options.job.text, monitor, require_table)?;
        for (role, ..) in roles.into_iter().filter(|(.., is_required)| *is_required) {
            require_column(&tables, &names[role as usize], &advice(kind, role))?;
        }
        Ok(Self { kind, tables, names })
    }

    pub fn names(&self, role: Role) -> &[String] {
        &self.names[role as usize]
    }

    pub fn has(&self, role: Role) -> bool {
        self.tables
            .iter()
            .any(|table| self.names(role).iter().any(|name| table.schema.column_with_name(name).is_some()))
    }
}

pub(super) fn advice(kind: Kind, role: Role) -> String {
    match kind.is_ours() {
        true => String::new(),
        false => format!("--map {}.{}=NAME names another.", kind.name(), ROLES[role as usize].1),
    }
}
