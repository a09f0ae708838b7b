//! Finds the limits that asks wait for in the queue: their tenant's, their provider's, their user's and their batch's.

use std::collections::{HashMap, HashSet};

use super::Asks;
use crate::{Error, Result, queue::Gate, store::Runnable};

impl Asks {
    /// A tenant or a batch that has been deleted has no gate. Its asks will find nothing to claim.
    pub(crate) async fn gates_of(&self, asks: &mut [Runnable]) -> Result<Vec<Gate>> {
        let mut gates = Vec::new();
        let mut limiting_users = HashSet::new();
        let lanes: HashSet<_> = asks.iter().map(|ask| (ask.chat.tenant, &ask.provider)).collect();
        for (id, provider) in lanes {
            let tenant = match self.directory.tenant(id).await {
                Err(Error::NotFound(_)) => continue,
                found => found?,
            };
            gates.push(Gate::of_tenant(&tenant));
            gates.push(self.providers.gate(id, provider).await?);
            if tenant.spec.limits.user_concurrency.is_some() {
                gates.push(Gate::of_each_user(&tenant));
                limiting_users.insert(id);
            }
        }
        self.name_users(asks.iter_mut().filter(|ask| limiting_users.contains(&ask.chat.tenant)).collect())
            .await?;
        let batches: HashSet<_> = asks.iter().filter_map(|ask| Some((ask.chat.tenant, ask.batch?))).collect();
        for (tenant, id) in batches {
            match self.store.tenant(tenant).batch(id).await {
                Err(Error::NotFound(_)) => {}
                found => gates.push(Gate::of_batch(&found?)),
            }
        }
        Ok(gates)
    }

    async fn name_users(&self, asks: Vec<&mut Runnable>) -> Result<()> {
        let chats: Vec<_> = asks.iter().map(|ask| ask.chat.chat).collect();
        let heads = self.store.chat_heads(&chats).await?;
        let mut users: HashMap<_, _> = heads.into_iter().map(|(head, user)| (head.key, user)).collect();
        for ask in asks {
            ask.limited_user = users.remove(&ask.chat).flatten();
        }
        Ok(())
    }
}
