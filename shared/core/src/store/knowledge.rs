//! A datasource's code and vectors.

use std::collections::HashMap;

use askd_sql::CodeFile;

use super::TenantStore;
use crate::{
    Result,
    db::{Bind, insert_rows, sql},
};

impl TenantStore<'_> {
    pub(crate) async fn code_files(&self, datasource: &str) -> Result<Vec<CodeFile>> {
        let rows = sql("SELECT path, content FROM code_files WHERE tenant_id = $1 AND datasource = $2");
        let rows = rows.bind(self.tenant).bind(datasource).bulky().all(self.db).await?;
        let mut files: Vec<_> = rows.into_iter().map(|(path, text)| CodeFile { path, text }).collect();
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }

    pub(crate) async fn replace_code_files(&self, datasource: &str, files: &[CodeFile]) -> Result<()> {
        let mut tx = self.db.begin().await?;
        let delete = sql("DELETE FROM code_files WHERE tenant_id = $1 AND datasource = $2");
        delete.bind(self.tenant).bind(datasource).bulky().run(&mut tx).await?;
        let rows = files.iter().map(|file| {
            vec![
                self.tenant.into_arg(),
                datasource.into_arg(),
                file.path.as_str().into_arg(),
                file.text.as_str().into_arg(),
            ]
        });
        insert_rows(&mut tx, "code_files (tenant_id, datasource, path, content)", rows.collect()).await?;
        tx.commit().await
    }

    /// Returns the datasource's vectors, keyed by hash.
    pub(crate) async fn vectors(&self, datasource: &str) -> Result<HashMap<Vec<u8>, Vec<f32>>> {
        let rows = sql("SELECT hash, vector FROM vectors WHERE tenant_id = $1 AND datasource = $2");
        let rows: Vec<(Vec<u8>, Vec<u8>)> =
            rows.bind(self.tenant).bind(datasource).bulky().all(self.db).await?;
        Ok(rows
            .into_iter()
            .map(|(hash, bytes)| {
                (hash, bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
            })
            .collect())
    }

    pub(crate) async fn vector_hashes(&self, datasource: &str) -> Result<Vec<Vec<u8>>> {
        let rows = sql("SELECT hash FROM vectors WHERE tenant_id = $1 AND datasource = $2");
        let rows = rows.bind(self.tenant).bind(datasource).bulky().all(self.db).await?;
        Ok(rows.into_iter().map(|(hash,)| hash).collect())
    }

    /// Returns the hashes of the vectors whose size differs from that of `vector`.
    pub(crate) async fn vector_hashes_unlike(
        &self,
        datasource: &str,
        vector: &[f32],
    ) -> Result<Vec<Vec<u8>>> {
        let rows = sql(
            "SELECT hash FROM vectors WHERE tenant_id = $1 AND datasource = $2 AND CAST(length(vector) AS BIGINT) <> $3",
        );
        let rows = rows.bind(self.tenant).bind(datasource).bind(size_of_val(vector) as i64).bulky();
        Ok(rows.all(self.db).await?.into_iter().map(|(hash,)| hash).collect())
    }

    pub(crate) async fn add_vectors(&self, datasource: &str, vectors: &[(&[u8], &Vec<f32>)]) -> Result<()> {
        let mut tx = self.db.begin().await?;
        for &(hash, vector) in vectors {
            let bytes: Vec<_> = vector.iter().flat_map(|part| part.to_le_bytes()).collect();
            let insert =
                sql("INSERT INTO vectors (tenant_id, datasource, hash, vector) VALUES ($1, $2, $3, $4)
                 ON CONFLICT (tenant_id, datasource, hash) DO UPDATE SET vector = $4");
            insert.bind(self.tenant).bind(datasource).bind(hash).bind(&bytes[..]).run(&mut tx).await?;
        }
        tx.commit().await
    }

    pub(crate) async fn delete_vectors(&self, datasource: &str, hashes: &[Vec<u8>]) -> Result<()> {
        let hashes: Vec<_> = hashes.iter().map(Vec::as_slice).collect();
        let delete = sql("DELETE FROM vectors WHERE tenant_id = $1 AND datasource = $2 AND hash IN");
        for statement in delete.bind(self.tenant).bind(datasource).for_each_list(&hashes) {
            self.db.execute(statement).await?;
        }
        Ok(())
    }
}
