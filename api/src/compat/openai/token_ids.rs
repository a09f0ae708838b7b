//! Turns token ids back into text. LangChain sends its texts to be embedded in that form.

use std::sync::LazyLock;

use tiktoken_rs::CoreBPE;

/// All of OpenAI's models for embeddings have this tokeniser, and LangChain takes it for any model that it does not know.
static CL100K: LazyLock<Option<CoreBPE>> = LazyLock::new(|| tiktoken_rs::cl100k_base().ok());
/// One id stands for up to 128 bytes, so a request's size alone does not bound the text.
const MAX_IDS: usize = 1_000_000;

pub fn texts_of(inputs: &[Vec<u32>]) -> Result<Vec<String>, String> {
    if inputs.iter().map(Vec::len).sum::<usize>() > MAX_IDS {
        return Err(format!("it is past the limit of {MAX_IDS} token ids"));
    }
    let tokeniser = CL100K.as_ref().ok_or("the tokeniser could not be loaded")?;
    let text_of = |ids: &Vec<u32>| {
        let bytes = tokeniser
            .decode_bytes(ids)
            .map_err(|_| "it has an id that is not in OpenAI's cl100k_base tokeniser")?;
        // A long text is split by tokens, which can part a character.
        Ok(String::from_utf8_lossy(&bytes).replace('\0', "\u{fffd}"))
    };
    inputs.iter().map(text_of).collect()
}
