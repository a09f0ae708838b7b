//! A claim that runs the tool calls which are ready, all together.

use askd_core::{
    Result,
    store::{Claimed, Ending, Outcome},
};
use futures_util::{StreamExt, stream::FuturesUnordered};

use crate::{
    Worker, patiently,
    running::Orders,
    tools::{Context, Toolbox},
};

impl Worker {
    /// `None` means that the ask is not ours any more.
    pub(crate) async fn run_tools(
        &self,
        claimed: &mut Claimed,
        orders: &mut Orders<'_>,
    ) -> Result<Option<Ending>> {
        let (core, chat) = (&self.core, claimed.chat.clone());
        let calls: Vec<_> = claimed.progress().ready_calls().cloned().collect();
        let names: Vec<_> = calls.iter().map(|open| open.call.name.clone()).collect();
        let tenant = patiently(|| core.directory.tenant(chat.key.tenant)).await?;
        let mut toolbox = patiently(|| Toolbox::load(core, &tenant, &names)).await?;
        toolbox.add_database_tools(patiently(|| core.chat_source(&tenant, &chat.spec)).await?.as_ref());

        let (toolbox, context) = (&toolbox, Context { core, tenant: &tenant, chat: &chat });
        let mut running: FuturesUnordered<_> =
            calls.iter().map(|open| async move { (open, toolbox.run(context, open).await) }).collect();
        // Gathered by a future of its own, so that a slow database does not run out the other calls' time.
        let (finished, mut results) = tokio::sync::mpsc::unbounded_channel();
        let run = async move {
            loop {
                tokio::select! {
                    biased;
                    result = running.next() => match result {
                        Some(result) => drop(finished.send(result)),
                        None => return Ok(Some(Outcome::GoesOn)),
                    },
                    order = orders.stop() => return Ok(order.outcome()),
                }
            }
        };
        let store = async {
            while let Some((open, result)) = results.recv().await {
                while let Err(error) = core.add_result(claimed, &open.call.id, &result).await {
                    crate::wait_out(error).await?;
                }
            }
            Ok(())
        };
        // A stop ends only `run`: what has finished by then is still stored, and so is not run again.
        let both: Result<_> = tokio::try_join!(run, store);
        Ok(both?.0.map(Ending::from))
    }
}
