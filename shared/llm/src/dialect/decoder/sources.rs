//! Keeps the sources that a model cites. Vendors name the same two facts differently, and no name means two things.

use serde_json::Value;

use crate::{Citation, Reply, Warning, WarningCode, dialect::count};

const MAX_SOURCES: usize = 100;
const MAX_URL_BYTES: usize = 2000;

/// Takes an annotation, a citation, a search result or a bare URL.
pub(in crate::dialect) fn add_source(reply: &mut Reply, cited: &Value) {
    let wrappers = ["url_citation", "web", "retrievedContext"];
    let cited = wrappers.iter().find_map(|name| cited.get(name)).unwrap_or(cited);
    let text = |places: &[&str]| {
        places.iter().find_map(|place| cited.pointer(place)?.as_str().filter(|text| !text.is_empty()))
    };
    let url = text(&["", "/url", "/uri", "/location/web/url"]).filter(|url| url.len() <= MAX_URL_BYTES);
    let title = text(&["/title", "/document_title", "/filename"]);
    let source = Citation {
        url: url.map(String::from),
        title: title.map(|title| format!("{title:.300}")),
        start_index: count(&cited["start_index"]),
        end_index: count(&cited["end_index"]),
    };
    // A bare URL adds nothing to the same URL with its title.
    let is_bare = source == Citation { url: source.url.clone(), ..Citation::default() };
    let is_known = |known: &Citation| *known == source || (is_bare && known.url == source.url);
    if source.url.is_none() && source.title.is_none() || reply.sources.iter().any(is_known) {
        return;
    }
    if reply.sources.len() < MAX_SOURCES {
        reply.sources.push(source);
    } else {
        let message = format!("Only the first {MAX_SOURCES} sources were kept.");
        Warning::new(WarningCode::OutputLeftOut, message).add_to(&mut reply.warnings);
    }
}
