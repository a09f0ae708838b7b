//! What has been spent of a budget, and what calls under way have reserved of it.
//!
//! A call may begin while the spending and the other calls' reservations are below the budget. Its own
//! reservation does not count against it, so however large that is, it only makes later calls wait.

use super::{
    Claimed, LedgerEntry, Store, TenantStore,
    chat_tx::ChatTx,
    ledger::{dollars, units},
};
use crate::{
    ClaimId, Error, Result, TenantId,
    db::{Executor, Sql, sql},
    model::{Budget, Period, Spender, Visitor, now},
};

/// A sum is spread over this many rows, so that calls do not queue for one.
const SHARDS: u32 = 8;

/// Builds the write that adds `$1` to the cost in a row of a table, both for one commit and for a group.
macro_rules! add_cost {
    ($table:literal, $keys:literal, $values:literal, $places:literal) => {
        sql(concat!(
            "INSERT INTO ",
            $table,
            " (cost, ",
            $keys,
            ") SELECT $1, ",
            $values,
            " WHERE TRUE ON CONFLICT (",
            $keys,
            ") DO UPDATE SET cost = ",
            $table,
            ".cost + EXCLUDED.cost"
        ))
        // A statement may write a row only once. The order keeps two groups from a deadlock.
        .in_groups(concat!(
            "INSERT INTO ",
            $table,
            " (cost, ",
            $keys,
            ") SELECT SUM($1), ",
            $values,
            " FROM members m GROUP BY ",
            $places,
            " ORDER BY ",
            $places,
            " ON CONFLICT (",
            $keys,
            ") DO UPDATE SET cost = ",
            $table,
            ".cost + EXCLUDED.cost"
        ))
    };
}

fn this_month() -> String {
    Period::Month.first_day().format("%Y-%m").to_string()
}

impl LedgerEntry {
    /// Builds the writes that count the call against its tenant's budget and its user's.
    pub(super) fn add_to_spending(&self, tenant: TenantId) -> Vec<Sql<'static>> {
        let Some(cost) = self.cost_usd.map(units).filter(|&cost| cost > 0) else { return Vec::new() };
        let any_shard = || rand::random_range(0..SHARDS);
        let of_tenant = add_cost!("spending", "tenant_id, month, shard", "$2, $3, $4", "2, 3, 4");
        let mut writes = vec![of_tenant.bind(cost).bind(tenant).bind(this_month()).bind(any_shard())];

        // Only a batch makes many calls at once for one user.
        let own = self.user.as_deref().map(|user| (user, self.batch.map_or(0, |_| any_shard())));
        let shared = Visitor::of(self.user.as_deref()).map(|visitor| (visitor.group, any_shard()));
        for (name, shard) in own.into_iter().chain(shared) {
            let of_user =
                add_cost!("user_spending", "tenant_id, end_user, day, shard", "$2, $3, $4, $5", "2, 3, 4, 5");
            let today = now().date_naive().to_string();
            writes.push(of_user.bind(cost).bind(tenant).bind(name.to_owned()).bind(today).bind(shard));
        }
        writes
    }
}

pub(super) fn release(claim: ClaimId) -> Sql<'static> {
    sql("DELETE FROM reservations WHERE claim_id = $1").bind(claim)
}

impl ChatTx<'_> {
    /// Call this in the commit that records the call's true cost, so that the money is always counted once.
    pub(super) fn settle(&mut self, claimed: &Claimed) {
        if claimed.may_have_reservation {
            self.write(release(claimed.claim.id));
        }
    }
}

impl TenantStore<'_> {
    /// Returns the dollars that the tenant has spent since the month began in UTC.
    pub async fn spent_this_month(&self) -> Result<f64> {
        Ok(dollars(self.spent(&Budget::of_tenant(0.0)).await?))
    }

    pub async fn spent_by(&self, user: &str, period: Period) -> Result<f64> {
        Ok(dollars(self.spent(&Budget { spender: Spender::User(user.into()), period, usd: 0.0 }).await?))
    }

    pub(crate) async fn check_unspent(&self, budgets: &[Budget]) -> Result<()> {
        for budget in budgets {
            if dollars(self.spent(budget).await?) >= budget.usd {
                return Err(budget.spent());
            }
        }
        Ok(())
    }

    /// Reserves `usd` for the call that `claimed` is about to make. It fails with `BudgetReserved` if the call must
    /// wait, and it is safe to repeat.
    pub async fn reserve(&self, claimed: &mut Claimed, budgets: &[Budget], usd: f64) -> Result<()> {
        let claim = claimed.claim.id;
        // An ask that has had to wait will probably have to again, so it looks before it writes.
        if claimed.progress().awaited_budget.is_some() {
            for budget in budgets {
                self.refusal(budget, claim, self.db).await?.map_or(Ok(()), Err)?;
            }
        }
        claimed.may_have_reservation = true;
        let user = claimed.chat.spec.user.as_deref();
        let insert = sql("INSERT INTO reservations (claim_id, tenant_id, ask_id, end_user, visitors, cost)
                          VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING")
        .bind(claim)
        .bind(self.tenant)
        .bind(claimed.claim.ask)
        .bind(user)
        .bind(Visitor::of(user).map(|visitor| visitor.group))
        .bind(units(usd));
        // Each call writes first and looks second, so of any two at least one sees the other, with no lock.
        self.db.execute(insert).await?;
        for budget in budgets {
            if self.refusal(budget, claim, self.db).await?.is_some() {
                return self.keep_or_withdraw(budgets, claim).await;
            }
        }
        Ok(())
    }

    /// Calls that came together may all have seen each other. So they withdraw one at a time, until the rest fit.
    async fn keep_or_withdraw(&self, budgets: &[Budget], claim: ClaimId) -> Result<()> {
        let mut tx = self.db.begin().await?;
        sql("SELECT 1 FROM tenants WHERE id = $1").bind(self.tenant).locking().run(&mut tx).await?;
        for budget in budgets {
            if let Some(refusal) = self.refusal(budget, claim, &mut tx).await? {
                release(claim).run(&mut tx).await?;
                tx.commit().await?;
                return Err(refusal);
            }
        }
        tx.commit().await
    }

    /// Both sums are read in one statement, so that a call which is being settled is in exactly one.
    async fn refusal(
        &self,
        budget: &Budget,
        claim: ClaimId,
        executor: impl Executor,
    ) -> Result<Option<Error>> {
        let whose = match budget.spender {
            Spender::Tenant => "",
            Spender::User(_) => "AND end_user = $3",
            Spender::Visitors(_) => "AND visitors = $3",
        };
        let reserved = format!(
            ", (SELECT CAST(COALESCE(SUM(cost), 0) AS BIGINT) FROM reservations WHERE tenant_id = $1 {whose}"
        );
        let sums = self.select_spent(budget, &reserved).then("AND claim_id <> ?)", claim);
        let (spent, reserved): (i64, i64) = sums.one(executor).await?;
        Ok(if dollars(spent) >= budget.usd {
            Some(budget.spent())
        } else if dollars(spent + reserved) >= budget.usd {
            Some(Error::BudgetReserved(budget.setting()))
        } else {
            None
        })
    }

    async fn spent(&self, budget: &Budget) -> Result<i64> {
        let (spent,) = self.select_spent(budget, "").one(self.db).await?;
        Ok(spent)
    }

    /// `rest` follows the first column. In it, `$1` is the tenant and `$3` the user's name, if there is one.
    fn select_spent<'a>(&self, budget: &'a Budget, rest: &str) -> Sql<'a> {
        let select = |rows| {
            sql(format!(
                "SELECT (SELECT CAST(COALESCE(SUM(cost), 0) AS BIGINT) FROM {rows} AND tenant_id = $1){rest}"
            ))
            .bind(self.tenant)
        };
        match &budget.spender {
            Spender::Tenant => select("spending WHERE month = $2").bind(this_month()),
            Spender::User(name) | Spender::Visitors(name) => {
                select("user_spending WHERE day >= $2 AND end_user = $3")
                    .bind(budget.period.first_day().to_string())
                    .bind(name)
            }
        }
    }
}

impl Store {
    /// Gives back the reservations whose ask was deleted or cut off while its worker died.
    pub async fn release_stray_reservations(&self) -> Result<()> {
        let delete = sql("DELETE FROM reservations WHERE NOT EXISTS (
                              SELECT 1 FROM asks WHERE id = reservations.ask_id AND claim_id = reservations.claim_id)");
        self.db.execute(delete).await
    }

    pub async fn remove_past_user_spending(&self) -> Result<()> {
        let delete =
            sql("DELETE FROM user_spending WHERE day < $1").bind(Period::Month.first_day().to_string());
        self.db.execute(delete.bulky()).await
    }
}
