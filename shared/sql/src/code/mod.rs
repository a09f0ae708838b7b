//! The app's own code: which of its files are read, and what a Rails app's say about its data and its pages.

mod files;
mod models;
mod routes;
mod ruby;
mod scopes;

pub use files::{CodeFile, CodeFiles};
pub(crate) use models::Model;
pub(crate) use routes::Page;

pub(crate) fn models(files: &[CodeFile]) -> Vec<Model> {
    let ruby = files.iter().filter(|file| file.path.ends_with(".rb") && !file.path.contains("db/migrate/"));
    ruby.flat_map(|file| models::read(&ruby::statements(&file.text))).collect()
}

pub(crate) fn pages(files: &[CodeFile]) -> Vec<Page> {
    let routes =
        files.iter().filter(|file| file.path.ends_with("routes.rb") || file.path.contains("config/routes/"));
    routes.flat_map(|file| routes::read(&file.path, &ruby::statements(&file.text))).collect()
}
