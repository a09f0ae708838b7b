//! The pages that a Rails app's `routes.rb` declares: its `GET` routes.

use super::ruby::{self, Arguments, Statement, Value};
use crate::words;

/// Devise adds these pages under the name that `devise_for` is given.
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
    /// The handler as `controller#action`, as far as it is known.
    pub handler: String,
    /// The file that declares it.
    pub file: String,
}

/// The path and the controller that apply to the routes inside a block.
#[derive(Clone, Default)]
struct RouteScope {
    path: String,
    controller: String,
    /// This and `collection` are the paths for `member` and `collection` routes inside `resources`.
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
    let mut pages = Vec::new();
    let mut open = Vec::<RouteScope>::new();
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
        let mut scope = open.last().cloned().unwrap_or_default();
        let arguments = ruby::arguments(&statement[1..]);
        let names = arguments.values.iter().filter_map(Value::plain);
        match statement[0] {
            "end" => {
                open.pop();
            }
            "namespace" | "scope" => {
                scope.path =
                    joined(&scope.path, arguments.text("path").or(arguments.first()).unwrap_or_default())
            }
            "member" => scope.path.clone_from(&scope.member),
            "collection" => scope.path.clone_from(&scope.collection),
            "root" => {
                add(scope.path.clone(), arguments.text("to").or(arguments.first()).unwrap_or_default().into())
            }
            "get" | "match" => {
                if let Some((path, handler)) = get(&scope, &arguments) {
                    add(path, handler);
                }
            }
            "devise_for" => {
                let base =
                    joined(&scope.path, arguments.text("path").or(arguments.first()).unwrap_or_default());
                for (path, handler) in DEVISE_PAGES {
                    add(joined(&base, path), handler.into());
                }
            }
            kind @ ("resources" | "resource") => {
                let outer = scope.path.clone();
                for name in names {
                    scope = resource(&outer, name, kind == "resources", &arguments, &mut add);
                }
            }
            _ => {}
        }
        if ruby::opens_block(statement) {
            open.push(scope);
        }
    }
    pages
}

/// Reads the path and the handler from `get "path", to: "a#b"`, `get "path" => "a#b"` or `get :action, on: :member`.
fn get(scope: &RouteScope, arguments: &Arguments) -> Option<(String, String)> {
    let (path, handler) = match arguments.first() {
        Some(path) => (path, arguments.text("to")),
        None => arguments.options.first().map(|(path, handler)| (&**path, handler.plain()))?,
    };
    let base = match arguments.text("on") {
        Some("member") => &scope.member,
        Some("collection") => &scope.collection,
        _ => &scope.path,
    };
    Some((
        joined(base, path),
        handler.map_or_else(|| format!("{}#{}", scope.controller, path.trim_matches('/')), Into::into),
    ))
}

fn resource(
    outer: &str,
    name: &str,
    is_many: bool,
    arguments: &Arguments,
    add: &mut impl FnMut(String, String),
) -> RouteScope {
    let collection = joined(outer, arguments.text("path").unwrap_or(name));
    let member = if is_many { joined(&collection, ":id") } else { collection.clone() };
    let path = if is_many {
        joined(&collection, &format!(":{}_id", words::singular(name)))
    } else {
        collection.clone()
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
    RouteScope { path, controller, member, collection }
}
