//! How a feature takes part in a call to the model.

use askd_core::{
    Core,
    model::MessageDetails,
    store::{Claimed, Ending, Outcome},
};
use askd_llm::Reply;
use futures_util::future::BoxFuture;

/// `features::call_hooks` makes these anew for each call. They are called in its order.
pub trait CallHook: Send + Sync {
    /// This is called once, before the request is built.
    fn add_to_prompt(&mut self, additions: &mut PromptAdditions);

    /// Sees a reply that arrived whole, and may change its details and its outcome.
    fn review<'a>(
        &'a mut self,
        core: &'a Core,
        claimed: &'a Claimed,
        reply: &'a Reply,
        details: &'a mut MessageDetails,
        outcome: Outcome,
    ) -> BoxFuture<'a, Outcome>;

    /// Adds whatever the ask's next step is to know to the ending, however the call went.
    fn save_state(self: Box<Self>, ending: &mut Ending);
}

#[derive(Default)]
pub struct PromptAdditions {
    /// These go ahead of all other instructions.
    pub instructions: Vec<String>,
    /// How many of the first instructions other chats send too, if that is known.
    pub shared_instructions: Option<usize>,
    /// Whether the reply is likely to call a tool, so that the whole prompt will be sent again.
    pub expects_tool_round: bool,
    /// The most earlier turns to send.
    pub max_turns: Option<usize>,
}
