//! The store in PostgreSQL or MySQL: one table for all tenants.

use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::any::{AnyArguments, AnyConnectOptions, AnyPoolOptions, AnyRow};
use sqlx::query::Query;
use sqlx::{Any, AnyPool, AssertSqlSafe, ConnectOptions, Row};
use tokio::sync::OnceCell;

use super::{NEVER, Reply, Request, Store, end_of};

const MAX_CONNECTIONS: u32 = 8;

/// The steps from an empty database, each for PostgreSQL and for MySQL. The table of migrations has
/// a row for each that is done. MySQL cannot undo a definition, so each must bear being run twice.
const MIGRATIONS: [[&str; 2]; 1] = [[
    r#"CREATE TABLE IF NOT EXISTS crosstie_records (
        tenant TEXT COLLATE "C" NOT NULL,
        name TEXT COLLATE "C" NOT NULL,
        content BYTEA NOT NULL,
        expires_ms BIGINT NOT NULL,
        PRIMARY KEY (tenant, name))"#,
    "CREATE TABLE IF NOT EXISTS crosstie_records (
        tenant VARBINARY(320) NOT NULL,
        name VARBINARY(255) NOT NULL,
        content MEDIUMBLOB NOT NULL,
        expires_ms BIGINT NOT NULL,
        PRIMARY KEY (tenant, name))",
]];

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Sql {
    pool: AnyPool,
    tenant: String,
    is_mysql: bool,
    migrated: OnceCell<()>,
}

impl Sql {
    pub(super) fn open(url: &str, tenant: &str) -> Option<Self> {
        sqlx::any::install_default_drivers();
        let options: AnyConnectOptions = url.parse().ok()?;
        let pool = AnyPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .acquire_timeout(Duration::from_secs(2))
            .connect_lazy_with(options.disable_statement_logging());
        let is_mysql = !url.starts_with("postgres");
        Some(Self { pool, tenant: tenant.into(), is_mysql, migrated: OnceCell::new() })
    }

    /// `sql` is always this file's own text, with `?` for each value.
    fn query(&self, sql: &'static str) -> Query<'static, Any, AnyArguments> {
        let mut text = String::new();
        for (number, piece) in sql.split('?').enumerate() {
            match number {
                0 => {}
                _ if self.is_mysql => text.push('?'),
                _ => text += &format!("${number}"),
            }
            text += piece;
        }
        sqlx::query(AssertSqlSafe(text))
    }

    async fn change(&self, query: Query<'static, Any, AnyArguments>) -> sqlx::Result<u64> {
        match query.execute(&self.pool).await {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => Ok(0),
            // InnoDB ends one of two inserts that race behind a deletion, as a deadlock.
            Err(sqlx::Error::Database(error))
                if error.code().is_some_and(|code| code == "40001") =>
            {
                Ok(0)
            }
            done => Ok(done?.rows_affected()),
        }
    }

    async fn migrate(&self) -> Result<(), Failure> {
        let ledger = "CREATE TABLE IF NOT EXISTS crosstie_migrations (version BIGINT PRIMARY KEY)";
        self.define(ledger).await?;
        let done =
            self.query("SELECT COUNT(*) FROM crosstie_migrations").fetch_one(&self.pool).await?;
        let done: i64 = done.try_get(0)?;
        let due = MIGRATIONS.get(done as usize..).ok_or("its schema is of a later version")?;
        for (version, step) in (done + 1..).zip(due) {
            self.define(step[usize::from(self.is_mysql)]).await?;
            self.change(self.query("INSERT INTO crosstie_migrations VALUES (?)").bind(version))
                .await?;
        }
        Ok(())
    }

    /// PostgreSQL fails one of two workers that make a table at once. It is there for a second try.
    async fn define(&self, sql: &'static str) -> sqlx::Result<()> {
        match self.query(sql).execute(&self.pool).await {
            Err(sqlx::Error::Database(_)) => self.query(sql).execute(&self.pool).await.map(drop),
            done => done.map(drop),
        }
    }

    async fn find(&self, query: Query<'static, Any, AnyArguments>) -> Result<Reply, Failure> {
        let text = |row: &AnyRow, column: usize| -> Result<String, Failure> {
            row.try_get(column).or_else(|_| Ok(String::from_utf8(row.try_get(column)?)?))
        };
        let rows = query.fetch_all(&self.pool).await?;
        let found = rows.iter().map(|row| Ok::<_, Failure>((text(row, 0)?, text(row, 1)?)));
        Ok(Reply::Found(found.collect::<Result<_, _>>()?))
    }

    async fn answer(&self, request: Request, now: i64) -> Result<Reply, Failure> {
        self.migrated.get_or_try_init(|| self.migrate()).await?;
        let own = |sql| self.query(sql).bind(self.tenant.clone());
        let get = |name: String| {
            let sql = "SELECT name, content FROM crosstie_records \
                WHERE tenant = ? AND name = ? AND expires_ms > ?";
            self.find(own(sql).bind(name).bind(now))
        };
        let expiry = |expiry: Option<u64>| expiry.unwrap_or(NEVER).min(NEVER) as i64;
        let change = match request {
            Request::Get { name } => return get(name).await,
            Request::List { prefix, after, limit } => {
                let sql = "SELECT name, content FROM crosstie_records WHERE tenant = ? \
                    AND name >= ? AND name < ? AND name > ? AND expires_ms > ? ORDER BY name LIMIT ?";
                let within = own(sql).bind(prefix.clone()).bind(end_of(&prefix)).bind(after);
                return self.find(within.bind(now).bind(i64::from(limit))).await;
            }
            Request::Swap { name, old: None, new: None } => {
                return Ok(Reply::Changed((get(name).await? == Reply::Found(Vec::new())).into()));
            }
            Request::Swap { name, old: None, new: Some((value, until)) } => {
                let sql = "DELETE FROM crosstie_records WHERE tenant = ? AND name = ? AND expires_ms <= ?";
                self.change(own(sql).bind(name.clone()).bind(now)).await?;
                let sql = "INSERT INTO crosstie_records (tenant, name, content, expires_ms) VALUES (?, ?, ?, ?)";
                own(sql).bind(name).bind(value.into_bytes()).bind(expiry(until))
            }
            Request::Swap { name, old: Some(old), new } => {
                let start = match new {
                    Some((value, until)) => {
                        let sql = "UPDATE crosstie_records SET content = ?, expires_ms = ? \
                            WHERE tenant = ? AND name = ? AND content = ? AND expires_ms > ?";
                        self.query(sql)
                            .bind(value.into_bytes())
                            .bind(expiry(until))
                            .bind(self.tenant.clone())
                    }
                    None => own("DELETE FROM crosstie_records \
                        WHERE tenant = ? AND name = ? AND content = ? AND expires_ms > ?"),
                };
                start.bind(name).bind(old.into_bytes()).bind(now)
            }
            Request::Purge => {
                own("DELETE FROM crosstie_records WHERE tenant = ? AND expires_ms <= ?").bind(now)
            }
        };
        Ok(Reply::Changed(self.change(change).await?))
    }
}

impl Store for Sql {
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(async move {
            self.answer(request, now_ms as i64).await.map_err(|error| error.to_string())
        })
    }
}
