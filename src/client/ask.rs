//! `askd ask`.

use std::{
    io::{IsTerminal, stdin},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Context, Result, anyhow};
use askd_core::{
    ChatId, FileId, MessageId,
    model::{AnswerPath, Ask, AskStatus},
    wire_name,
};
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    sync::mpsc,
};

use super::{
    Client, INTERRUPTED,
    approval::{Input, approve},
    events::Events,
    printer::{Printer, printable},
    upload::{self, Upload},
};
use crate::environment::Environment;

#[derive(clap::Args)]
pub struct Arguments {
    question: Option<String>,
    /// Continue this chat instead of starting one.
    #[arg(long, value_name = "ID")]
    chat: Option<ChatId>,
    /// The provider to use, from now on in this chat.
    #[arg(long)]
    provider: Option<String>,
    /// The model to use, from now on in this chat.
    #[arg(long)]
    model: Option<String>,
    /// Attach a file to the first question. May be given several times. `-` attaches standard input.
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// The encoding of the text files among those, such as windows-1250. By default it is worked out.
    #[arg(long, requires = "with", value_name = "NAME")]
    encoding: Option<String>,
    /// Answer from this database: a URL, a SQLite file, or the name of a datasource.
    #[arg(long, value_name = "URL_OR_NAME")]
    database: Option<String>,
    /// With a URL or a file: whether the model may write, and whether you are asked first.
    #[arg(long, requires = "database", value_parser = ["read_only", "ask", "full"])]
    mode: Option<String>,
}

struct Conversation<'a> {
    client: &'a Client,
    chat: ChatId,
    /// The files to attach to the next question.
    attachments: Vec<FileId>,
    input: Input,
    interrupts: mpsc::UnboundedReceiver<()>,
}

pub async fn run(arguments: Arguments, environment: &Environment) -> Result<ExitCode> {
    let client = Client::connect(environment, arguments.chat).await?;
    let outcome = converse(&client, arguments).await;
    client.close().await;
    outcome
}

async fn converse(client: &Client, arguments: Arguments) -> Result<ExitCode> {
    if let Some(question) = &arguments.question {
        askd_core::model::check_label("the question", Some(question), askd_core::model::MAX_MESSAGE_BYTES)?;
    }
    let attaches_input = arguments.with.iter().any(|path| upload::is_standard_input(path));
    anyhow::ensure!(
        !attaches_input || arguments.question.is_some(),
        "with --with -, give the question as an argument"
    );
    let mut attachments = Vec::new();
    for path in &arguments.with {
        let upload = Upload::read(path)?.in_utf8(arguments.encoding.as_deref())?;
        attachments.push(client.upload(upload).await?.id);
    }
    let chat = open_chat(client, &arguments).await?;
    let mut conversation = Conversation {
        client,
        chat,
        attachments,
        input: BufReader::new(tokio::io::stdin()).lines(),
        interrupts: interrupts(),
    };
    let outcome = match &arguments.question {
        Some(question) => conversation.ask(question).await,
        None => conversation.prompt_loop().await,
    };
    // By now a slow program at the pipe's other end has had time to write.
    if arguments.question.is_some() && upload::has_unread_input() {
        eprintln!("askd: what was piped in was not read. To attach it, add --with -");
    }
    if arguments.chat.is_none() && outcome.is_ok() {
        eprintln!("(to continue: askd ask --chat {chat})");
    }
    outcome
}

async fn open_chat(client: &Client, arguments: &Arguments) -> Result<ChatId> {
    #[derive(Deserialize)]
    struct Chat {
        id: ChatId,
    }

    let datasource = match &arguments.database {
        Some(given) => Some(client.datasource(given, arguments.mode.as_deref()).await?),
        None => None,
    };
    let given = [("provider", &arguments.provider), ("model", &arguments.model), ("datasource", &datasource)];
    let settings: Map<_, _> = given
        .into_iter()
        .filter_map(|(name, value)| Some((name.into(), Value::from(value.clone()?))))
        .collect();
    let (method, path) = match arguments.chat {
        Some(chat) if settings.is_empty() => return Ok(chat),
        Some(chat) => (Method::PATCH, format!("/v1/chats/{chat}")),
        None => (Method::POST, "/v1/chats".into()),
    };
    let chat: Chat = client.send(|| client.request(method.clone(), &path).json(&settings)).await?;
    Ok(chat.id)
}

/// Returns a channel that receives every Ctrl-C from now on, so that none is missed between two waits.
fn interrupts() -> mpsc::UnboundedReceiver<()> {
    let (sender, receiver) = mpsc::unbounded_channel();
    tokio::spawn(async move { while tokio::signal::ctrl_c().await.is_ok() && sender.send(()).is_ok() {} });
    receiver
}

impl Conversation<'_> {
    async fn prompt_loop(&mut self) -> Result<ExitCode> {
        let is_interactive = stdin().is_terminal();
        loop {
            if is_interactive {
                eprint!("> ");
            }
            let line = tokio::select! {
                line = self.input.next_line() => line.context("cannot read standard input")?,
                _ = self.interrupts.recv() => return Ok(INTERRUPTED.into()),
            };
            let Some(question) = line else { return Ok(ExitCode::SUCCESS) };
            if question.trim().is_empty() {
                continue;
            }
            match self.ask(&question).await {
                Err(error) if is_interactive => eprintln!("askd: {error:#}"),
                Ok(code) if is_interactive || code == ExitCode::SUCCESS => {}
                stopped => return stopped,
            }
        }
    }

    async fn ask(&mut self, question: &str) -> Result<ExitCode> {
        #[derive(Deserialize)]
        struct Posted {
            ask: Ask,
        }

        let Self { client, chat, attachments, input, interrupts } = self;
        let body = json!({"content": question, "attachments": std::mem::take(attachments)});
        let path = format!("/v1/chats/{chat}/messages");
        let key = MessageId::generate().to_string();
        let post = || client.request(Method::POST, &path).header("idempotency-key", &key).json(&body);
        let start = async {
            let events = Events::open(client, *chat).await?;
            let posted: Posted = client.send(post).await?;
            anyhow::Ok((events, posted.ask.id))
        };
        let (mut events, id) = tokio::select! {
            started = start => started?,
            _ = interrupts.recv() => return Ok(INTERRUPTED.into()),
        };

        let mut printer = Printer::new(id);
        let ask = loop {
            tokio::select! {
                event = events.next() => match printer.apply(event?)? {
                    Some(ask) if ask.status == AskStatus::Waiting => approve(client, &ask, input, interrupts).await?,
                    Some(ended) => break ended,
                    None => {}
                },
                _ = interrupts.recv() => {
                    let path = format!("/v1/asks/{id}/cancel");
                    tokio::select! {
                        ask = client.send(|| client.request(Method::POST, &path)) => {
                            printer.note(ask?)?;
                        }
                        _ = interrupts.recv() => {}
                    }
                    return Ok(INTERRUPTED.into());
                }
            }
        };
        for warning in ask.answer.iter().flat_map(|answer| &answer.details.warnings) {
            eprintln!("askd: {}", printable(&warning.message));
        }
        match ask.answer.map(|answer| (answer.details.query, answer.details.trace)) {
            Some((Some(query), _)) => client.show_result(&query).await?,
            // A weak model can make a figure up, so the user is told when no query backs the answer.
            Some((None, Some(trace))) if trace.path == AnswerPath::Agent => {
                eprintln!("(no query was run for this answer)")
            }
            _ => {}
        }
        match (ask.status, ask.error) {
            (AskStatus::Completed, _) => Ok(ExitCode::SUCCESS),
            (_, Some(error)) => Err(anyhow!("{} ({})", error.message, wire_name(&error.code))),
            (_, None) => Err(anyhow!("the ask was cancelled")),
        }
    }
}
