//! Completions: asks that bring their own model, tools and messages, and make one call to a model.

use askd_llm::{Tool, ToolCall, ToolUse};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    ChatSettings, ChatSpec, File, MAX_MESSAGE_BYTES, MAX_TOOLS, Message, MessageDetails, Role, check_label,
};
use crate::{ChatId, Error, FileId, Result, schema};

pub const MAX_MESSAGES: usize = 10_000;
const MAX_FILES: usize = 100;

/// `F` is a [`FileSource`] as the caller gives it, and a [`File`] once that is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Completion<F = FileSource> {
    pub user: Option<String>,
    /// These are the overrides, under the name that stored batches have for them.
    pub terms: AskOverrides,
    pub schema: Option<Value>,
    pub messages: Vec<Given<F>>,
}

/// What an ask brings in place of its chat's settings and assistant.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AskOverrides {
    pub settings: ChatSettings,
    /// These instructions are for this ask alone.
    pub instructions: Option<String>,
    /// The caller runs them, so a call to one ends the ask.
    pub tools: Vec<Tool>,
    pub tool_use: ToolUse,
    /// Early turns may be left out to make the rest fit.
    pub may_trim: bool,
    /// The ask has a reader who cannot take text back, so an attempt that fails after its first text is its last.
    pub is_streamed: bool,
    /// Whatever the API wants to find again with the ask.
    pub memo: Option<Value>,
}

/// A message as a caller gives it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Given<F = FileSource> {
    pub role: Role,
    pub content: String,
    pub files: Vec<F>,
    pub tool_calls: Vec<ToolCall>,
    pub tool_call_id: Option<String>,
}

#[derive(Clone, Debug)]
pub enum FileSource {
    Stored(FileId),
    Inline { filename: String, bytes: Vec<u8> },
    Url(String),
}

/// One row of a batch whose rows each say all that they want.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request<F = FileSource> {
    Completion(Box<Completion<F>>),
    Embedding { texts: Vec<String>, dimensions: Option<u32> },
}

/// What a batch keeps of the answer to a [`Request`]. An embedding's `content` is its vectors, as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answered {
    pub content: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reasoning: Option<String>,
    pub details: MessageDetails,
}

impl<F> Completion<F> {
    pub(crate) fn chat(&self) -> ChatSpec {
        self.terms.chat(self.user.clone())
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.chat().check()?;
        check_label("instructions", self.terms.instructions.as_deref(), MAX_MESSAGE_BYTES)?;
        if let Some(wanted) = &self.schema {
            schema::check("schema", wanted)?;
        }
        for tool in self.terms.tools.iter().filter(|tool| self.terms.tool_use.strict.contains(&tool.name)) {
            schema::check(&format!("tools: the parameters of {}", tool.name), &tool.parameters)?;
        }
        check_messages(&self.messages)
    }
}

pub(crate) fn check_messages<F>(messages: &[Given<F>]) -> Result<()> {
    if messages.len() > MAX_MESSAGES {
        return Err(Error::Invalid(format!("there are more than {MAX_MESSAGES} messages")));
    }
    if messages.iter().map(|given| given.files.len()).sum::<usize>() > MAX_FILES {
        return Err(Error::Invalid(format!("there are more than {MAX_FILES} images and files")));
    }
    for given in messages {
        if !given.files.is_empty() && !matches!(given.role, Role::User | Role::Tool) {
            return Err(Error::invalid(
                "only a user's message or a tool's output can hold an image or a file",
            ));
        }
        if given.tool_calls.len() > MAX_TOOLS {
            return Err(Error::Invalid(format!("a message has more than {MAX_TOOLS} tool calls")));
        }
        let mut ids = given.tool_calls.iter().map(|call| &call.id).chain(&given.tool_call_id);
        ids.try_for_each(|id| check_label("a tool call's id", Some(id), 200))?;
    }
    Ok(())
}

/// Refuses a history in which a tool call and its result do not stand together, as providers do.
pub(crate) fn check_tool_rounds<'a>(messages: impl IntoIterator<Item = &'a Message>) -> Result<()> {
    let unanswered = |call: &ToolCall| Error::Invalid(format!("the tool call `{}` has no output", call.id));
    let mut open: Vec<&ToolCall> = Vec::new();
    for message in messages.into_iter().filter(|message| message.role != Role::System) {
        match &message.details.tool_call_id {
            Some(id) => {
                let place = open.iter().position(|call| call.id == *id).ok_or_else(|| {
                    Error::Invalid(format!("the tool output `{id}` does not follow a call with that id"))
                })?;
                open.remove(place);
            }
            None => {
                if let Some(call) = open.first() {
                    return Err(unanswered(call));
                }
                open.extend(&message.details.tool_calls);
            }
        }
    }
    open.first().map_or(Ok(()), |call| Err(unanswered(call)))
}

impl AskOverrides {
    /// Takes the provider and the model from `named`.
    pub fn use_model(&mut self, named: ChatSettings) {
        self.settings = ChatSettings { params: std::mem::take(&mut self.settings.params), ..named };
    }

    pub(crate) fn chat(&self, user: Option<String>) -> ChatSpec {
        ChatSpec { user, settings: self.settings.clone(), ..ChatSpec::default() }
    }
}

impl<F> Given<F> {
    pub fn text(role: Role, content: String) -> Self {
        Self { role, content, files: Vec::new(), tool_calls: Vec::new(), tool_call_id: None }
    }
}

impl Given<File> {
    pub(crate) fn into_message(self, chat: ChatId) -> Message {
        let Self { role, content, files: attachments, tool_calls, tool_call_id } = self;
        let details = MessageDetails { attachments, tool_calls, tool_call_id, ..MessageDetails::default() };
        Message { details, ..Message::new(chat, role, content) }
    }
}
