//! Compiles `RANK`, which ranks rows within their groups.

use super::{Compiler, Output, unique};
use crate::grammar::{
    Result,
    intent::{Direction, Measure},
    unmatched,
};

impl Compiler<'_> {
    /// Equal values share a rank, and `having` is about how many rows a group has.
    pub fn ranks(&mut self) -> Result<String> {
        let intent = self.intent;
        if intent.aggregate.is_some() {
            return unmatched("RANK takes no aggregate");
        }
        let groups = self.keys(&intent.group_by)?;
        let measure = self.key(self.measured()?)?;
        let outputs = unique([groups.clone(), self.shown()?, vec![measure.clone()]].concat());
        if self.joins.repeats(&self.path(self.measured()?)?.hops) {
            return unmatched("a join to many would rank a row several times");
        }
        let dialect = self.dialect;
        let inside = |key: &Output| match outputs.iter().find(|output| output.sql == key.sql) {
            Some(output) => Ok(dialect.quote(&output.name)),
            None => unmatched("ranked rows can be sorted only by what they show"),
        };
        let groups = groups.iter().map(inside).collect::<Result<Vec<_>>>()?;
        let measure = inside(&measure)?;
        let mut order = Vec::new();
        for by in &intent.order_by {
            let key = self.key(by.field.as_deref().map_or_else(|| self.measured(), Ok)?)?;
            order.push(self.sorted(&inside(&key)?, by.direction));
        }
        let is_name_taken = outputs.iter().any(|output| output.name.eq_ignore_ascii_case("rank"));
        let rank = self.dialect.quote(if is_name_taken { "rank_in_group" } else { "rank" });
        order.extend(groups.iter().map(|group| self.sorted(group, Direction::Asc)).chain([rank.clone()]));

        let partition =
            if groups.is_empty() { String::new() } else { format!("PARTITION BY {} ", groups.join(", ")) };
        let mut windows = format!(
            "RANK() OVER ({partition}ORDER BY {}) AS {rank}",
            self.sorted(&measure, self.direction())
        );
        let mut tests: Vec<_> = intent.limit.iter().map(|limit| format!("{rank} <= {limit}")).collect();
        if let Some(having) = &intent.having {
            if having.of == Measure::Value {
                return unmatched("with RANK, having is about a group's count");
            }
            windows += &format!(", COUNT(*) OVER ({}) AS rows_in_group", partition.trim_end());
            tests.push(format!("rows_in_group {} {}", having.op.sign()?, having.number));
        }
        let names =
            outputs.iter().map(|output| self.dialect.quote(&output.name)).collect::<Vec<_>>().join(", ");
        let rows = format!("{}\n{}", self.select(&outputs, intent.distinct), self.source()?);
        let tests = if tests.is_empty() { String::new() } else { format!("\nWHERE {}", tests.join(" AND ")) };
        Ok(format!(
            "SELECT {names}, {rank}\nFROM (SELECT {names}, {windows}\nFROM ({rows}) listed) ranked{tests}{}",
            self.ending(&order, None)
        ))
    }
}
