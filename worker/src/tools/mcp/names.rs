//! Gives MCP tools names that every provider takes, and that no two tools share.

use std::collections::HashSet;

use askd_core::secrets;

const MAX_CHARS: usize = 64;

/// Returns a name for each server and tool. That is the tool's own where possible, and otherwise has its server's
/// before it, or failing that a hash after it.
pub fn for_model(tools: &[(&str, &str)], mut taken: HashSet<String>) -> Vec<String> {
    let own: Vec<_> = tools.iter().map(|(_, tool)| plain(tool)).collect();
    let mut names = Vec::new();
    for ((server, tool), name) in tools.iter().zip(&own) {
        let is_shared = own.iter().filter(|other| *other == name).count() > 1 || taken.contains(name);
        let wanted = if is_shared { plain(&format!("{server}_{tool}")) } else { name.clone() };
        let mut name = wanted.clone();
        let mut hash = secrets::hash(format!("{server} {tool}").as_bytes());
        while name.len() > MAX_CHARS || !taken.insert(name.clone()) {
            hash = secrets::hash(&hash);
            name = format!("{wanted:.55}_{:08x}", u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]));
        }
        names.push(name);
    }
    names
}

fn plain(name: &str) -> String {
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_");
    // Gemini and Bedrock want a letter first.
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("tool_{name}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_valid_and_its_own() {
        let long = "x".repeat(128);
        let tools =
            [("a", "get"), ("a", "v1.find"), ("a", "sum"), ("b.c", "sum"), ("a", "weather"), ("a", "3d")];
        let hard = [
            ("a", "x.y"),
            ("a", "x/y"),
            ("a", &long),
            ("a", &long[1..]),
            ("a", "搜索"),
            ("a", "天气"),
            ("a", ""),
        ];
        let names = for_model(&[&tools[..], &hard].concat(), ["weather".to_owned()].into());
        assert_eq!(names[..6], ["get", "v1_find", "a_sum", "b_c_sum", "a_weather", "tool_3d"]);
        assert_eq!(names.iter().collect::<HashSet<_>>().len(), names.len());
        assert!(names.iter().all(|name| name.len() <= MAX_CHARS && *name == plain(name)), "{names:?}");
    }
}
