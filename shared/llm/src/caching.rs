//! Which start of a prompt will be sent again, and so is worth a provider's cache.

use crate::{Message, Request};

/// No provider caches fewer than 512 tokens, and a text shorter than this hardly ever has that many.
const MIN_CACHED_BYTES: usize = 1500;

/// Writing to a cache can cost more than plain input, so the default plan asks for nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CachePlan {
    /// How many of the first instructions will come again, with the tools.
    pub instructions: usize,
    /// Whether the whole request will come again, with more messages after it.
    pub conversation: bool,
    /// Requests that have the same start should have the same key. It leads them to the same cache.
    pub key: Option<String>,
}

impl Request {
    /// Whether the tools and the first `count` instructions are long enough for a provider to cache.
    pub fn has_cacheable_instructions(&self, count: usize) -> bool {
        let instructions: usize = self.instructions.iter().take(count).map(String::len).sum();
        count > 0 && instructions + self.tools_size() >= MIN_CACHED_BYTES
    }

    pub(crate) fn is_cacheable(&self) -> bool {
        let has_files = |message: &Message| matches!(message, Message::User { attachments, .. } if !attachments.is_empty());
        self.size() >= MIN_CACHED_BYTES || self.messages.iter().any(has_files)
    }

    /// Takes out of the plan whatever is too short to be cached.
    pub(crate) fn keep_cacheable_parts(&mut self) {
        self.cache.instructions = self.cache.instructions.min(self.instructions.len());
        if !self.has_cacheable_instructions(self.cache.instructions) {
            self.cache.instructions = 0;
        }
        self.cache.conversation = self.cache.conversation && self.is_cacheable();
    }
}

impl CachePlan {
    /// Yields the turns to mark, each of which ends a run of turns that are not the model's. The last one
    /// writes the cache. The one before it ended the previous request, and a provider looks only so far back
    /// from a mark for what it has cached.
    pub(crate) fn turns_to_mark<'a>(
        &self,
        turns: &'a mut [serde_json::Value],
    ) -> impl Iterator<Item = &'a mut serde_json::Value> {
        let is_asking = |turn: &serde_json::Value| turn["role"] == "user" || turn["role"] == "tool";
        let runs = turns.chunk_by_mut(move |earlier, later| is_asking(earlier) == is_asking(later));
        let ends = runs.rev().filter_map(|run| run.last_mut()).filter(move |turn| is_asking(turn));
        ends.take(if self.conversation { 2 } else { 0 })
    }
}
