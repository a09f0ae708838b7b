//! The pages that a Rails app's `routes.rb` declares: its `GET` routes.

use super::ruby::{self, Arguments, Statement, Value};
use crate::words;

/// Devise adds these, under the name that it is given.
const DEVISE_PAGES: [(&str, &str); 4] = [
    ("sign_in", "sessions#new"),
    ("sign_up", "registrations#new"),
    ("edit", "registrations#edit: change the email or password"),
    ("password/new", "passwords#new: reset a forgotten password"),
];
const MAX_PATH_BYTES: usize = 500;
const MAX_PAGES: usize = 5000;

#[derive(Clone, Debug)]
pub struct Page {
    pub path: String,
    /// As `controller#action`, as far as it is known.
    pub handler: String,
    /// The file that declares it.
    pub file: String,
}

/// Where the routes inside a block go.
#[derive(Clone, Default)]
struct Place {
    path: String,
    controller: String,
    /// Inside `resources`: the paths of `member` and `collection`.
    member: String,
    collection: String,
}

fn joined(start: &str, rest: &str) -> String {
    let rest = rest.replace("(.:format)", "");
    let path = if rest.trim_matches('/').is_empty() {
        start.into()
    } else {
        format!("{start}/{}", rest.trim_matches('/'))
    };
    format!("{path:.MAX_PATH_BYTES$}")
}

pub fn read(file: &str, statements: &[Statement]) -> Vec<Page> {
    let (mut pages, mut open) = (Vec::new(), Vec::<Place>::new());
    let mut add = |path: String, handler: String| {
        if pages.len() < MAX_PAGES {
            pages.push(Page {
                path: if path.is_empty() { "/".into() } else { path },
                handler,
                file: file.into(),
            });
        }
    };
    for statement in statements {
        let (mut place, arguments) =
            (open.last().cloned().unwrap_or_default(), ruby::arguments(&statement[1..]));
        let names = arguments.values.iter().filter_map(Value::plain);
        match statement[0] {
            "end" => drop(open.pop()),
            "namespace" | "scope" => {
                place.path =
                    joined(&place.path, arguments.text("path").or(arguments.first()).unwrap_or_default())
            }
            "member" => place.path.clone_from(&place.member),
            "collection" => place.path.clone_from(&place.collection),
            "root" => {
                add(place.path.clone(), arguments.text("to").or(arguments.first()).unwrap_or_default().into())
            }
            "get" | "match" => {
                get(&place, &arguments).into_iter().for_each(|(path, handler)| add(path, handler))
            }
            "devise_for" => {
                let base =
                    joined(&place.path, arguments.text("path").or(arguments.first()).unwrap_or_default());
                DEVISE_PAGES.iter().for_each(|(path, handler)| add(joined(&base, path), (*handler).into()));
            }
            kind @ ("resources" | "resource") => {
                let outer = place.path.clone();
                for name in names {
                    place = resource(&outer, name, kind == "resources", &arguments, &mut add);
                }
            }
            _ => {}
        }
        open.extend(ruby::opens_block(statement).then_some(place));
    }
    pages
}

/// `get "path", to: "a#b"`, `get "path" => "a#b"` or `get :action, on: :member`.
fn get(place: &Place, arguments: &Arguments) -> Option<(String, String)> {
    let (path, handler) = match arguments.first() {
        Some(path) => (path, arguments.text("to")),
        None => arguments.options.first().map(|(path, handler)| (&**path, handler.plain()))?,
    };
    let base = match arguments.text("on") {
        Some("member") => &place.member,
        Some("collection") => &place.collection,
        _ => &place.path,
    };
    Some((
        joined(base, path),
        handler.map_or_else(|| format!("{}#{}", place.controller, path.trim_matches('/')), Into::into),
    ))
}

fn resource(
    outer: &str,
    name: &str,
    is_many: bool,
    arguments: &Arguments,
    add: &mut impl FnMut(String, String),
) -> Place {
    let collection = joined(outer, arguments.text("path").unwrap_or(name));
    let (member, path) = match is_many {
        true => (joined(&collection, ":id"), joined(&collection, &format!(":{}_id", words::singular(name)))),
        false => (collection.clone(), collection.clone()),
    };
    let lists = |option, action| {
        arguments.option(option).map(|listed| listed.items().iter().any(|item| item.plain() == Some(action)))
    };
    let controller = format!("{:.MAX_PATH_BYTES$}", arguments.text("controller").unwrap_or(name));
    for (action, path) in [
        ("index", collection.clone()),
        ("new", joined(&collection, "new")),
        ("show", member.clone()),
        ("edit", joined(&member, "edit")),
    ] {
        if lists("only", action) != Some(false)
            && lists("except", action) != Some(true)
            && (is_many || action != "index")
        {
            add(path, format!("{controller}#{action}"));
        }
    }
    Place { path, controller, member, collection }
}
