//! Reads the app's own code: it picks the files, and learns a Rails app's models and pages from them.

mod files;
mod models;
mod routes;
mod ruby;
mod scopes;

pub use files::{CodeFile, CodeFiles};
pub(crate) use models::{Model, Through};
pub(crate) use routes::Page;

pub(crate) fn models(files: &[CodeFile]) -> Vec<Model> {
    let ruby = files.iter().filter(|file| file.path.ends_with(".rb") && !file.path.contains("db/migrate/"));
    ruby.flat_map(|file| models::read(&ruby::statements(&ruby::tokens(&file.text)))).collect()
}

pub(crate) fn pages(files: &[CodeFile]) -> Vec<Page> {
    let routes =
        files.iter().filter(|file| file.path.ends_with("routes.rb") || file.path.contains("config/routes/"));
    routes
        .flat_map(|file| {
            routes::read(&file.path, &ruby::statements(&ruby::with_do_blocks(&ruby::tokens(&file.text))))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(path: &str, text: impl Into<String>) -> [CodeFile; 1] {
        [CodeFile { path: path.into(), text: text.into() }]
    }

    #[test]
    fn a_block_in_braces_holds_routes_as_any_other() {
        let routes = "resources :posts, only: [] do
              member { get :a; post :b
                get :c, defaults: { x: 1 } }
              collection { get :d }
            end
            namespace(:admin) {
              resources :users, only: [] do
                member { get :e }
              end
            }
            get 'f', constraints: ->(request) { request.host.match('admin') }, defaults: { x: 1 }
            get 'g', to: redirect(status: 302) { |params| '/f' }
            get 'h'";
        let paths: Vec<_> = pages(&file("routes.rb", routes)).into_iter().map(|page| page.path).collect();
        assert_eq!(
            paths,
            ["/posts/:id/a", "/posts/:id/c", "/posts/d", "/admin/users/:id/e", "/f", "/g", "/h"]
        );
    }

    #[test]
    fn what_a_file_gives_is_bounded() {
        assert_eq!(pages(&file("routes.rb", "resources :a\n".repeat(2000))).len(), 5000);
        let nested = "module A\nclass B < C\n".repeat(10_000);
        assert!(models(&file("a.rb", nested)).iter().all(|model| model.class.len() <= 201));
        for long in [
            format!("[{}]", "1,".repeat(501)),
            format!("%w[{}]", "a ".repeat(501)),
            format!("'{}'", "a".repeat(2000)),
        ] {
            assert_eq!(ruby::value(&ruby::tokens(&long)), ruby::Value::Other);
        }
    }

    #[test]
    fn an_escaped_character_opens_nothing() {
        assert_eq!(
            ruby::statements(&ruby::tokens("a /\\(\\\"/, \"b\"\nc")),
            [&["a", "/", "\\(", "\\\"", "/", ",", "\"b\""][..], &["c"]]
        );
    }
}
