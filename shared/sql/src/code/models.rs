//! Rails models: their tables, enums, constants and associations.

use std::collections::{HashMap, HashSet};

use super::ruby::{self, Arguments, Statement, Value};
use crate::{Schema, Table, words};

/// A chain of subclasses is followed this far, which also ends a circle.
const MAX_ANCESTORS: usize = 5;
const MAX_CONSTANTS: usize = 500;
const MAX_MODULES_CHARS: usize = 200;

#[derive(Debug, Default)]
pub struct Model {
    pub class: String,
    parent: String,
    table_name: Option<String>,
    enums: Vec<(String, Value)>,
    /// A constant inside a module of the class has that module's name in front, as in `Priority::HIGH`.
    constants: Vec<(String, Value)>,
    pub associations: Vec<Declared>,
    pub throughs: Vec<Through>,
    /// Each scope's name, with the tokens of its body.
    pub(super) scopes: Vec<(String, Vec<String>)>,
}

#[derive(Debug)]
pub struct Declared {
    pub name: String,
    pub class: String,
    /// True for `belongs_to`, where the foreign key is in this model's table.
    pub is_owned: bool,
    foreign_key: Option<String>,
    primary_key: Option<String>,
    /// The name that a polymorphic target knows its owner by.
    role: Option<String>,
}

/// An association that follows `via`, and then `source` from there.
#[derive(Debug)]
pub struct Through {
    pub name: String,
    pub via: String,
    pub source: String,
    /// The class to follow a polymorphic source to.
    pub source_type: Option<String>,
}

/// The modules and the model that enclose a statement.
#[derive(Clone, Default)]
struct Block {
    /// All the enclosing modules, written as `A::B::`.
    modules: String,
    /// The innermost model, and the modules that lie within that.
    model: Option<(usize, String)>,
}

pub fn read(statements: &[Statement]) -> Vec<Model> {
    let mut models = Vec::<Model>::new();
    let mut open = Vec::<Block>::new();
    for statement in statements {
        let Block { modules, model } = open.last().cloned().unwrap_or_default();
        match &statement[..] {
            ["end", ..] => {
                open.pop();
            }
            ["class", name, "<", parent, ..] => {
                models.push(Model {
                    class: format!("{modules}{name}"),
                    parent: parent.trim_start_matches("::").into(),
                    ..Model::default()
                });
                open.push(Block { modules, model: Some((models.len() - 1, String::new())) });
            }
            ["module" | "class", name] => {
                let enter = |outer: String| format!("{:.MAX_MODULES_CHARS$}", outer + name + "::");
                open.push(Block {
                    modules: enter(modules),
                    model: model.map(|(model, inner)| (model, enter(inner))),
                });
            }
            tokens => {
                if let Some((model, inner)) = &model {
                    models[*model].read_statement(tokens, inner);
                }
                if ruby::opens_block(tokens) {
                    open.push(Block { modules, model });
                }
            }
        }
    }
    models
}

impl Model {
    fn read_statement(&mut self, statement: &[&str], modules: &str) {
        match statement {
            ["self", ".", "table_name", "=", name @ ..] => {
                self.table_name = ruby::value(name).plain().map(Into::into)
            }
            [name, "=", value @ ..]
                if name.starts_with(|c: char| c.is_ascii_uppercase())
                    && self.constants.len() < MAX_CONSTANTS =>
            {
                self.constants.push((format!("{modules}{name}"), ruby::value(value)))
            }
            ["enum", rest @ ..] => self.read_enum(ruby::arguments(rest)),
            [kind @ ("belongs_to" | "has_many" | "has_one"), rest @ ..] => {
                let arguments = ruby::arguments(rest);
                self.associations.extend(Declared::new(kind, &arguments));
                self.throughs.extend(Through::new(&arguments));
            }
            ["scope", name, ",", "->" | "lambda", "{", body @ .., "}"]
            | ["scope", name, ",", "->", "(", ")", "{", body @ .., "}"] => self.scopes.push((
                name.trim_start_matches(':').into(),
                body.iter().map(|&token| token.into()).collect(),
            )),
            _ => {}
        }
    }

    /// Reads `enum :a, {…}`, `enum :a, x: 0, y: 1`, and the older `enum a: {…}, b: […]`.
    fn read_enum(&mut self, mut arguments: Arguments) {
        const OPTIONS: &[&str] = &["prefix", "suffix", "default", "scopes", "validate", "instance_methods"];
        arguments.options.retain(|(key, _)| !OPTIONS.contains(&key.trim_start_matches('_')));
        match (arguments.first().map(String::from), arguments.values.get(1)) {
            (Some(column), Some(values)) => self.enums.push((column, values.clone())),
            (Some(column), None) => self.enums.push((column, Value::Hash(arguments.options))),
            (None, _) => self.enums.extend(arguments.options),
        }
    }

    fn is_record(&self) -> bool {
        self.parent.ends_with("Record") || self.parent == "ActiveRecord::Base"
    }

    /// Whether the model inherits from another model, and so shares that model's table.
    pub fn is_subclass(&self) -> bool {
        !self.is_record() && self.table_name.is_none()
    }

    /// Returns the index of the model's table, or `None` if the class is no model or its table is not in the schema.
    pub fn table(&self, by_class: &HashMap<&str, &Self>, schema: &Schema) -> Option<usize> {
        let parents = std::iter::successors(Some(self), |model| by_class.get(&*model.parent).copied());
        let root = parents.take(MAX_ANCESTORS).find(|model| !model.is_subclass())?;
        match &root.table_name {
            Some(name) => schema.find(name),
            None => Self::conventional_table(&root.class, schema),
        }
    }

    pub fn conventional_table(class: &str, schema: &Schema) -> Option<usize> {
        let names = [class, class.rsplit("::").next()?].map(|name| words::split(name).join("_"));
        names
            .iter()
            .filter(|name| name.is_ascii())
            .find_map(|name| schema.find(&cruet::to_plural(name)).or_else(|| schema.find(name)))
    }

    /// Returns what a known constant stands for. Any other value is returned as it is.
    pub(super) fn resolve<'a>(&'a self, value: &'a Value) -> &'a Value {
        let Value::Constant(wanted) = value else { return value };
        let found = self.constants.iter().find(|(name, _)| {
            wanted.strip_suffix(name.as_str()).is_some_and(|outer| outer.is_empty() || outer.ends_with("::"))
        });
        found.map_or(value, |(_, value)| value)
    }

    /// Returns each column's labels, with the value that is stored for each label.
    /// An `enum` wins over constants that are named after the column.
    pub fn enums(&self, table: &Table) -> Vec<(String, Vec<(String, String)>)> {
        let constants: Vec<_> =
            self.constants.iter().map(|(name, value)| (words::split(name).join("_"), value)).collect();
        let of_column = |column: &crate::Column| {
            let pairs = |value: &Value, is_enum: bool| -> Vec<(String, String)> {
                let stored = |value| self.resolve(value).plain().map(String::from);
                match self.resolve(value) {
                    Value::Hash(pairs) => pairs
                        .iter()
                        .filter_map(|(key, value)| Some(oriented(key.clone(), stored(value)?)))
                        .collect(),
                    // An enum's list is numbered. A constant's is the values themselves.
                    Value::List(items) if is_enum => (0..)
                        .zip(items)
                        .filter_map(|(number, item)| Some((stored(item)?, format!("{number}"))))
                        .collect(),
                    Value::List(items) if !column.kind.is_numeric() => {
                        items.iter().filter_map(|item| Some((stored(item)?, stored(item)?))).collect()
                    }
                    _ => Vec::new(),
                }
            };
            if let Some((_, values)) = self.enums.iter().find(|(name, _)| *name == column.name) {
                return pairs(values, true);
            }
            let own = words::singular(&column.name);
            let mut found = Vec::new();
            for (name, value) in &constants {
                let word =
                    name.strip_prefix(&format!("{own}_")).or_else(|| name.strip_suffix(&format!("_{own}")));
                match (word, value.plain()) {
                    (Some(word), Some(stored))
                        if !["max", "min", "default", "limit", "length", "size"]
                            .iter()
                            .any(|part| word.contains(part)) =>
                    {
                        found.push((word.into(), stored.into()))
                    }
                    _ if words::singular(name) == own => found.extend(pairs(value, false)),
                    _ => {}
                }
            }
            let mut seen = HashSet::new();
            found.retain(|(word, stored): &(String, String)| {
                seen.insert(word.clone()) && (stored.parse::<i64>().is_ok() || !column.kind.is_numeric())
            });
            found
        };
        table
            .columns
            .iter()
            .map(|column| (column.name.clone(), of_column(column)))
            .filter(|(_, values)| !values.is_empty())
            .collect()
    }
}

/// Puts the label first, because a hash is as often written from number to label as the other way.
fn oriented(key: String, value: String) -> (String, String) {
    if key.parse::<i64>().is_ok() { (value, key) } else { (key, value) }
}

impl Through {
    /// Returns `None` for any other kind of association, and for one with a scope.
    fn new(arguments: &Arguments) -> Option<Self> {
        let name = arguments.first().filter(|_| arguments.values.len() == 1)?;
        Some(Self {
            name: name.into(),
            via: arguments.text("through")?.into(),
            source: arguments.text("source").unwrap_or(name).into(),
            source_type: arguments.text("source_type").map(Into::into),
        })
    }
}

impl Declared {
    /// Returns `None` if the association is not a plain join: it goes through another, has a scope, or is polymorphic.
    /// The last kind is made from the other side, where `as` tells which models it can point to.
    fn new(kind: &str, arguments: &Arguments) -> Option<Self> {
        let name = arguments.first()?;
        let text = |option| arguments.text(option).map(String::from);
        if arguments.values.len() > 1
            || arguments.option("through").or(arguments.option("polymorphic")).is_some()
        {
            return None;
        }
        let conventional =
            || cruet::to_pascal_case(&if kind == "has_many" { words::singular(name) } else { name.into() });
        Some(Self {
            name: name.into(),
            class: text("class_name")
                .map_or_else(conventional, |class| class.trim_start_matches("::").into()),
            is_owned: kind == "belongs_to",
            foreign_key: text("foreign_key"),
            primary_key: text("primary_key"),
            role: text("as"),
        })
    }

    /// Returns the join's column in this table and in the target. For a polymorphic association, it also returns
    /// the target's type column and the class that this column must name.
    #[expect(clippy::type_complexity, reason = "two pairs")]
    pub fn columns(
        &self,
        model: &Model,
        own: &Table,
        target: &Table,
    ) -> Option<((String, String), Option<(String, String)>)> {
        let owner = words::split(model.class.rsplit("::").next()?).join("_");
        let stem = if self.is_owned { &self.name } else { self.role.as_ref().unwrap_or(&owner) };
        let (child, parent) = if self.is_owned { (own, target) } else { (target, own) };
        let key =
            child.column(&self.foreign_key.clone().unwrap_or_else(|| format!("{stem}_id")))?.name.clone();
        let primary_key = self.primary_key.as_deref().or(parent.primary_key.first().map(String::as_str));
        let id = parent.column(primary_key.unwrap_or("id"))?.name.clone();
        let of_type = match &self.role {
            Some(role) => Some((target.column(&format!("{role}_type"))?.name.clone(), model.class.clone())),
            None => None,
        };
        Some((if self.is_owned { (key, id) } else { (id, key) }, of_type))
    }
}
