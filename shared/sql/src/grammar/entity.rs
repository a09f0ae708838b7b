//! Tables as the grammar sees them: with enums, associations, scopes and aliases, which come from the schema,
//! the code and the owner.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    time::{Duration, Instant},
};

use super::indirect::{add_polymorphic_owners, add_shortcuts};
use crate::{Notes, Schema, code::Model, guard::parse, words};

/// A real app needs a small part of this time. Crafted code could take hours, and would hold a thread throughout.
const MODELS_TIME: Duration = Duration::from_secs(20);

#[derive(Debug, Default)]
pub struct Entity {
    pub name: String,
    /// The aliases that askd derived, without those that the owner has given to any table.
    pub aliases: Vec<String>,
    pub owners_aliases: Vec<String>,
    /// Maps each enum-like column to its labels, with the value that is stored for each label.
    pub enums: BTreeMap<String, Vec<(String, String)>>,
    pub associations: Vec<Association>,
    /// Maps each `through` association to the names of the plain ones that it follows.
    pub shortcuts: BTreeMap<String, Vec<String>>,
    /// Conditions in SQL, on the table's own columns.
    pub scopes: BTreeMap<String, String>,
    /// The columns whose labels are known only from the app's code.
    coded_columns: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Association {
    pub name: String,
    pub target: usize,
    pub is_many: bool,
    /// Pairs of this table's column and the target's.
    pub on: Vec<(String, String)>,
    /// A polymorphic association has a type column in the target, and the class that this column must name.
    pub of_type: Option<(String, String)>,
    /// Its reverse has that column in this table.
    pub own_type: Option<(String, String)>,
    /// Whether only the app's code declares the association, so that the schema does not show it.
    pub(super) is_from_code: bool,
}

impl Entity {
    pub fn all(schema: &Schema, notes: &Notes, models: &[Model], warnings: &mut Vec<String>) -> Vec<Self> {
        let mut entities: Vec<_> =
            (0..schema.tables.len()).map(|index| Self::of_table(schema, index)).collect();
        for index in schema.listed() {
            add_keys(&mut entities, schema, index);
        }
        add_short_names(&mut entities, schema);
        add_models(&mut entities, schema, models, warnings);
        for (alias, table) in &notes.aliases {
            for entity in &mut entities {
                entity.aliases.retain(|derived| words::singular(derived) != words::singular(alias));
            }
            match schema.find(table) {
                Some(index) => entities[index].owners_aliases.push(alias.clone()),
                None => warnings
                    .push(format!("`{alias}` in aliases means `{table}`, and there is no such table.")),
            }
        }
        for (key, condition) in &notes.scopes {
            match key.rsplit_once('.').and_then(|(table, name)| Some((schema.find(table)?, name))) {
                Some((index, name)) => {
                    entities[index].scopes.insert(name.into(), condition.clone());
                }
                None => warnings.push(format!("`{key}` in scopes names no table.")),
            }
        }
        // Each scope is parsed and printed anew, so that a comment or a stray parenthesis cannot reach past its end.
        for entity in &mut entities {
            entity.scopes.retain(|_, sql| {
                let Ok(parsed) = parse::expression(sql, schema.dialect) else { return false };
                *sql = parsed.to_string();
                true
            });
        }
        entities
    }

    fn of_table(schema: &Schema, index: usize) -> Self {
        let table = &schema.tables[index];
        let own = table.columns.iter().filter(|column| !column.values.is_empty());
        let mut enums: BTreeMap<_, _> = own
            .map(|column| {
                (
                    column.name.clone(),
                    column.values.iter().map(|value| (value.clone(), value.clone())).collect(),
                )
            })
            .collect();
        for key in &table.foreign_keys {
            let lookup = schema.target_of(key).and_then(|target| schema.tables[target].lookup.as_ref());
            if let Some(lookup) = lookup.filter(|lookup| key.target_columns == [&*lookup.key_column]) {
                enums.insert(
                    key.columns[0].clone(),
                    lookup.labels.iter().map(|(key, label)| (label.clone(), key.clone())).collect(),
                );
            }
        }
        let name =
            if schema.find(&table.name) == Some(index) { table.name.clone() } else { table.full_name() };
        Self { name, enums, ..Self::default() }
    }

    /// Adds the association, with a number after its name if that name is taken.
    pub(super) fn associate(&mut self, mut association: Association) {
        let wanted = association.name.clone();
        for number in 2.. {
            if self.associations.iter().all(|known| known.name != association.name) {
                break;
            }
            association.name = format!("{wanted}_{number}");
        }
        self.associations.push(association);
    }

    fn add_model(
        &mut self,
        model: &Model,
        schema: &Schema,
        index: usize,
        model_tables: &HashMap<&str, usize>,
    ) {
        let table = &schema.tables[index];
        let class = words::split(model.class.rsplit("::").next().unwrap_or_default()).join("_");
        if words::singular(&table.name) != class && !model.is_subclass() {
            self.aliases.push(class);
        }
        for (column, values) in model.enums(table) {
            self.coded_columns.push(column.clone());
            self.enums.insert(column, values);
        }
        for (name, scope) in model.scopes(table, &self.enums, schema.dialect) {
            self.scopes.insert(name, scope);
        }
        for declared in &model.associations {
            let target = model_tables
                .get(&*declared.class)
                .copied()
                .or_else(|| Model::conventional_table(&declared.class, schema));
            let Some(target) = target else { continue };
            let Some((on, of_type)) = declared.columns(model, table, &schema.tables[target]) else {
                continue;
            };
            let on = vec![on];
            let is_same = |known: &Association| known.target == target && known.on == on && of_type.is_none();
            let is_from_code = !self.associations.iter().any(is_same);
            self.associations.retain(|known| !is_same(known) && known.name != declared.name);
            self.associations.push(Association {
                name: declared.name.clone(),
                target,
                is_many: !declared.is_owned,
                on,
                of_type,
                own_type: None,
                is_from_code,
            });
        }
    }

    /// Describes what a model that writes SQL should know of the table, beyond the schema.
    pub fn remarks(&self, schema: &Schema, index: usize) -> String {
        let mut text = String::new();
        let own = schema.label(index);
        if !self.owners_aliases.is_empty() {
            let _ = write!(text, "\n  also called: {}", self.owners_aliases.join(", "));
        }
        for column in &self.coded_columns {
            let values: Vec<_> = self.enums[column]
                .iter()
                .map(|(word, stored)| if word == stored { word.clone() } else { format!("{stored}={word}") })
                .collect();
            let _ = write!(text, "\n  {column} holds: {}", values.join(", "));
        }
        for association in self.associations.iter().filter(|association| association.is_from_code) {
            let target = schema.label(association.target);
            let (from, to) = &association.on[0];
            let _ = write!(text, "\n  {}: {own}.{from} = {target}.{to}", association.name);
            if let Some((column, class)) = &association.of_type {
                text += &format!(" AND {target}.{column} = '{class}'");
            }
            if let Some((column, class)) = &association.own_type {
                text += &format!(" AND {own}.{column} = '{class}'");
            }
        }
        for (name, steps) in &self.shortcuts {
            let _ = write!(text, "\n  {name}: the association {}", steps.join("."));
        }
        for (name, sql) in &self.scopes {
            text += &format!("\n  \"{name}\" means: {sql}");
        }
        text
    }
}

/// Adds an association in each direction for each of the table's foreign keys.
fn add_keys(entities: &mut [Entity], schema: &Schema, index: usize) {
    let table = &schema.tables[index];
    for key in &table.foreign_keys {
        let Some(target) = schema.target_of(key) else { continue };
        let column = words::split(&key.columns[0]).join("_");
        let name = match column.strip_suffix("id").map(|name| name.trim_end_matches('_')) {
            Some(name) if key.columns.len() == 1 && name.len() > 1 => name.into(),
            _ => words::singular(&key.target_table),
        };
        let is_one_of_several =
            table.foreign_keys.iter().filter(|other| other.target_table == key.target_table).count() > 1;
        let own = words::split(&table.name).join("_");
        let reverse = if is_one_of_several || target == index { format!("{own}_by_{column}") } else { own };
        let on: Vec<_> = key.columns.iter().cloned().zip(key.target_columns.iter().cloned()).collect();
        let back = on.iter().map(|(own, theirs)| (theirs.clone(), own.clone())).collect();
        // A key that is only inferred may point to a column that is not unique, and then to many rows.
        let is_many = key.inferred && schema.tables[target].primary_key.is_empty();
        entities[index].associate(Association {
            name,
            target,
            is_many,
            on,
            of_type: None,
            own_type: None,
            is_from_code: false,
        });
        entities[target].associate(Association {
            name: reverse,
            target: index,
            is_many: true,
            on: back,
            of_type: None,
            own_type: None,
            is_from_code: false,
        });
    }
}

/// A prefix that many of a schema's tables share, such as `wp_` or `tbl`, is no part of what people call them.
fn add_short_names(entities: &mut [Entity], schema: &Schema) {
    let mut by_schema = HashMap::<_, Vec<_>>::new();
    for index in schema.listed() {
        by_schema
            .entry(&schema.tables[index].schema)
            .or_default()
            .push((index, words::split(&schema.tables[index].name).join("_")));
    }
    for tables in by_schema.values() {
        let sharing = |prefix: &str| tables.iter().filter(|(_, name)| name.starts_with(prefix)).count();
        let is_table = |wanted: &str| {
            tables.iter().any(|(_, name)| name == wanted || name.strip_suffix('s') == Some(wanted))
        };
        for (index, name) in tables {
            let word = name
                .split_once('_')
                .filter(|(word, _)| sharing(&format!("{word}_")) >= 3 && !is_table(word))
                .map(|(_, rest)| rest);
            let letters = (2..=4)
                .rev()
                .filter_map(|length| name.split_at_checked(length))
                .find(|(start, _)| tables.len() >= 3 && sharing(start) * 5 >= tables.len() * 4);
            let short =
                word.or(letters.map(|(_, rest)| rest)).filter(|short| short.len() >= 3 && !is_table(short));
            entities[*index].aliases.extend(short.map(String::from));
        }
    }
}

fn add_models(entities: &mut [Entity], schema: &Schema, models: &[Model], warnings: &mut Vec<String>) {
    let deadline = Instant::now() + MODELS_TIME;
    let is_in_time = |_: &&Model| Instant::now() < deadline;
    // The models are reversed, so that the first of two with one name is the one kept.
    let by_class: HashMap<_, _> = models.iter().rev().map(|model| (&*model.class, model)).collect();
    let table_of = |model: &Model| model.table(&by_class, schema);
    let model_tables: HashMap<_, _> = models
        .iter()
        .take_while(is_in_time)
        .filter_map(|model| Some((&*model.class, table_of(model)?)))
        .collect();
    for model in models.iter().take_while(is_in_time) {
        if let Some(&index) = model_tables.get(&*model.class) {
            entities[index].add_model(model, schema, index, &model_tables);
        }
    }
    add_polymorphic_owners(entities);
    add_shortcuts(entities, models.iter().take_while(is_in_time), &model_tables);
    if Instant::now() >= deadline {
        warnings.push(format!(
            "The app's models took over {} seconds to read, and the rest were left out.",
            MODELS_TIME.as_secs()
        ));
    }
}
