//! Finds the limits that asks wait for in the queue: their tenant's, their provider's, and their batch's.

use std::collections::HashSet;

use super::Asks;
use crate::{Error, Result, queue::Gate, store::Runnable};

impl Asks {
    /// A tenant or a batch that has been deleted has no gate. Its asks will find nothing to claim.
    pub(super) async fn gates_of(&self, asks: &[Runnable]) -> Result<Vec<Gate>> {
        let mut gates = Vec::new();
        let lanes: HashSet<_> = asks.iter().map(|ask| (ask.chat.tenant, &ask.provider)).collect();
        for (id, provider) in lanes {
            let tenant = match self.directory.tenant(id).await {
                Err(Error::NotFound(_)) => continue,
                found => found?,
            };
            gates.push(Gate::of_tenant(&tenant));
            gates.push(self.providers.gate(id, provider).await?);
        }
        let batches: HashSet<_> = asks.iter().filter_map(|ask| Some((ask.chat.tenant, ask.batch?))).collect();
        for (tenant, id) in batches {
            match self.store.tenant(tenant).batch(id).await {
                Err(Error::NotFound(_)) => {}
                found => gates.push(Gate::of_batch(&found?)),
            }
        }
        Ok(gates)
    }
}
