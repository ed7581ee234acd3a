//! What was passed over or looks odd. Each kind is reported once, however often it occurs.

use crate::escape::excerpt;

/// A message names this many fields at most.
const MAX_FIELDS: usize = 30;

#[derive(Default)]
pub struct Warnings {
    unknown_fields: Vec<String>,
    /// Each message, after its kind.
    others: Vec<(&'static str, String)>,
}

impl Warnings {
    /// Adds the message, unless there is one of this kind already.
    pub fn once(&mut self, kind: &'static str, message: impl FnOnce() -> String) {
        if !self.others.iter().any(|(known, _)| *known == kind) {
            self.others.push((kind, message()));
        }
    }

    pub(super) fn unknown_field(&mut self, name: &str) {
        let name = &name[..name.floor_char_boundary(100)];
        if self.unknown_fields.len() <= MAX_FIELDS && !self.unknown_fields.iter().any(|n| n == name)
        {
            self.unknown_fields.push(name.into());
        }
    }

    /// The list of unknown fields, if there were any, for a message that stands in for their warning.
    pub fn take_unknown_fields(&mut self) -> Option<String> {
        let names = std::mem::take(&mut self.unknown_fields);
        (!names.is_empty()).then(|| listed(&names))
    }

    pub fn into_messages(mut self) -> Vec<String> {
        let unknown = self.take_unknown_fields();
        let unknown = unknown.map(|names| format!("passed over unknown fields: {names}"));
        self.others.into_iter().map(|(_, message)| message).chain(unknown).collect()
    }
}

/// The names of fields, for a message.
pub(super) fn listed(names: &[String]) -> String {
    let mut shown: Vec<_> = names.iter().take(MAX_FIELDS).map(excerpt).collect();
    if names.len() > MAX_FIELDS {
        shown.push("and more".into());
    }
    shown.join(", ")
}
