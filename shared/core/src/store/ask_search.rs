//! Finds asks by what an operator knows of them. Each filter has an index that it can be read from, in order.

use std::collections::HashMap;

use chrono::TimeDelta;

use super::{
    Claim, Runnable, Store,
    asks::{AskRow, with_answers},
};
use crate::{
    AskId, ChatId, Error, Result, TenantId, WorkerId,
    db::{Db, FromRow, Row, Sql, sql},
    model::{Ask, AskErrorCode, AskStatus, Page, PageRequest, Timestamp},
    wire_name,
};

/// An ask's id is made within this time of its `created_at`.
const ID_SLACK: TimeDelta = TimeDelta::seconds(5);
const FOUND: &str = "SELECT a.*, c.end_user, t.name AS tenant_name
                     FROM asks a JOIN chats c ON c.id = a.chat_id JOIN tenants t ON t.id = a.tenant_id";

#[derive(Clone, Copy, Default)]
pub struct AskSearch<'a> {
    /// Without one, all tenants are searched.
    pub tenant: Option<TenantId>,
    pub status: Option<AskStatus>,
    pub chat: Option<ChatId>,
    pub user: Option<&'a str>,
    pub error: Option<AskErrorCode>,
    pub provider: Option<&'a str>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// A user's token sees only the chats that are listed.
    pub is_for_token: bool,
}

/// An ask, with what only an operator is shown.
pub(crate) struct FoundAsk {
    pub ask: Ask,
    pub tenant: TenantId,
    pub tenant_name: Option<String>,
    pub user: Option<String>,
    pub provider: String,
    pub claim: Option<(Claim, WorkerId)>,
    pub runnable: Option<Runnable>,
    pub awaited_budget: Option<String>,
}

struct Joined(AskRow, FoundAsk);

impl FromRow for Joined {
    fn from_row(columns: &Row) -> Result<Self> {
        let row = AskRow::from_row(columns)?;
        let found = FoundAsk {
            ask: row.ask.clone(),
            tenant: row.tenant,
            tenant_name: columns.get("tenant_name")?,
            user: columns.get("end_user")?,
            provider: row.provider.name().into(),
            claim: row.claim.map(|(id, worker)| (Claim { chat: row.chat(), ask: row.ask.id, id }, worker)),
            runnable: row.runnable(),
            awaited_budget: row.progress.awaited_budget.clone(),
        };
        Ok(Self(row, found))
    }
}

/// Reads the asks that still exist, in the order of `ids`.
pub(super) async fn read_asks(db: &Db, ids: &[AskId]) -> Result<Vec<FoundAsk>> {
    let joined: Vec<Joined> = sql(format!("{FOUND} WHERE a.id IN")).all_in(ids, db).await?;
    let (rows, found): (Vec<_>, Vec<_>) = joined.into_iter().map(|Joined(row, found)| (row, found)).unzip();
    let asks = with_answers(db, rows).await?.into_iter().zip(found);
    let mut by_id: HashMap<_, _> = asks.map(|(ask, found)| (ask.id, FoundAsk { ask, ..found })).collect();
    Ok(ids.iter().filter_map(|id| by_id.remove(id)).collect())
}

pub(super) async fn find_asks(
    db: &Db,
    search: &AskSearch<'_>,
    page: PageRequest<AskId>,
) -> Result<Page<FoundAsk>> {
    let ids: Vec<(AskId,)> = search.select_ids(db.is_sqlite(), &page).bulky().all(db).await?;
    let Page { data: ids, next_cursor } = page.page(ids.into_iter().map(|(id,)| id).collect(), |&id| id);
    Ok(Page { data: read_asks(db, &ids).await?, next_cursor })
}

impl<'a> AskSearch<'a> {
    /// Without statistics, SQLite would read all of a tenant's asks for the sake of the range of ids.
    fn asks_by_index(&self) -> &'static str {
        match self {
            Self { error: Some(_), .. } => "asks a INDEXED BY asks_with_errors",
            Self { provider: Some(_), status: None | Some(AskStatus::Completed), .. } => {
                "asks a INDEXED BY asks_by_provider"
            }
            Self { status: Some(_), .. } => "asks a INDEXED BY asks_by_status",
            _ => "asks a",
        }
    }

    /// The asks of each tenant are read from an index of that tenant's, and the newest of all those are kept.
    fn select_ids(&self, is_sqlite: bool, page: &PageRequest<AskId>) -> Sql<'a> {
        let bound = |time: Timestamp, slack| AskId::first_at(time.checked_add_signed(slack).unwrap_or(time));
        let before =
            self.until.map_or(AskId::MAX, |time| bound(time, ID_SLACK)).min(page.after.unwrap_or(AskId::MAX));
        let from = self.since.map_or(AskId::MIN, |time| bound(time, -ID_SLACK));
        let each_tenant = if is_sqlite {
            "SELECT f.id FROM tenants t CROSS JOIN asks f WHERE f.id IN ("
        } else {
            "SELECT f.id FROM tenants t, LATERAL ("
        };
        let mut ids =
            sql(format!("{each_tenant} SELECT a.id FROM")).bind(before).bind(from).bind(page.rows_to_fetch());
        // The offset keeps the planner from reading all the tenant's asks in order, in the hope of finding a page soon.
        ids = match (self.chat, self.user) {
            (None, None) => ids.and(if is_sqlite { self.asks_by_index() } else { "asks a" }).and("WHERE a.tenant_id = t.id"),
            (chat, user) => ids
                .and("(SELECT a.* FROM chats c CROSS JOIN asks a WHERE a.chat_id = c.id AND c.tenant_id = t.id")
                .then_if("AND c.id = ?", chat)
                .then_if("AND c.end_user = ?", user)
                .and(if self.is_for_token && user.is_some() { "AND c.kind = 'listed'" } else { "" })
                .and(if is_sqlite { "LIMIT -1 OFFSET 0) a WHERE TRUE" } else { "OFFSET 0) a WHERE TRUE" }),
        };
        let error = self.error.map(|code| format!("{{\"code\":\"{}\"%", wire_name(&code)));
        ids.and("AND a.id < $1 AND a.id >= $2 AND a.task IS NULL")
            .then_if("AND a.status = ?", self.status)
            .then_if("AND a.error IS NOT NULL AND a.error LIKE ?", error)
            .then_if("AND replace(a.provider, 'server:', '') = ?", self.provider)
            .then_if("AND a.created_at >= ?", self.since)
            .then_if("AND a.created_at < ?", self.until)
            .and("ORDER BY a.id DESC LIMIT $3)")
            .and(if is_sqlite { "" } else { "f WHERE TRUE" })
            .then_if("AND t.id = ?", self.tenant)
            .and("ORDER BY f.id DESC LIMIT $3")
    }
}

impl Store {
    pub(crate) async fn find_asks(
        &self,
        search: &AskSearch<'_>,
        page: PageRequest<AskId>,
    ) -> Result<Page<FoundAsk>> {
        find_asks(&self.db, search, page).await
    }

    /// Without `tenant`, it may be anyone's.
    pub(crate) async fn find_ask(&self, tenant: Option<TenantId>, id: AskId) -> Result<FoundAsk> {
        let found = read_asks(&self.db, &[id]).await?.pop();
        found.filter(|found| tenant.is_none_or(|tenant| tenant == found.tenant)).ok_or(Error::NotFound("ask"))
    }
}
