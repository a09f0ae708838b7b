//! Checked examples: a datasource's questions whose SQL the tenant has confirmed.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Timestamp;
use crate::ExampleId;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CheckedExample {
    pub id: ExampleId,
    pub question: String,
    pub sql: String,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}
