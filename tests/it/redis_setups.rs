//! The kinds of Redis that askd starts on, and those that it refuses.

use askd_testkit::{Deployment, Redis, RedisGroup, RedisLayout, eventually, free_port};
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, assert_refused};

const CLUSTER: RedisLayout = RedisLayout::Cluster { primaries: 3, has_replicas: false };

async fn prepare_on(redis: RedisGroup) -> Deployment {
    Deployment::prepare_on(env!("CARGO_BIN_EXE_askd"), redis, false).await
}

async fn assert_url_is_refused(deployment: &Deployment, url: &str, cure: &str) {
    let error = assert_refused(deployment, "worker", &[("REDIS_URL", url)], cure).await;
    assert!(error.contains("REDIS_URL") && !error.contains("hunter2"), "{error}");
}

/// Has the first node say that it listens on `port`, and waits until all the others say so too.
async fn announce_port(cluster: &RedisGroup, port: u16) {
    cluster.servers[0].command(&["CONFIG", "SET", "cluster-announce-port", &port.to_string()]);
    let has_heard = |node: &Redis| node.command(&["CLUSTER", "NODES"]).contains(&format!(":{port}@"));
    eventually("the port to be known", async || cluster.servers.iter().all(has_heard)).await;
}

async fn assert_streams(app: &App) {
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    call.answer("lo");
    assert_answered(&mut reader, &ask, "Hello").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn tls_and_a_restricted_user_work_on_every_layout() {
    for layout in [RedisLayout::One, CLUSTER, RedisLayout::Sentinel] {
        let mut app = App::on_redis(RedisGroup::start_secured(layout).await).await;
        assert_streams(&app).await;
        app.deployment.admin().delete(&format!("/v1/tenants/{}", app.tenant_id)).await.expect(204);
        let redis = app.deployment.redis_group();
        let pattern = format!("*{}*", app.tenant_id);
        eventually("Redis to hold nothing", async || redis.command(&["KEYS", &pattern]).is_empty()).await;

        let refusals = redis.command(&["ACL", "LOG"]);
        assert!(!refusals.contains("askd"), "{layout:?}: {refusals}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_certificate_can_be_taken_on_trust_on_every_layout() {
    for layout in [RedisLayout::One, CLUSTER, RedisLayout::Sentinel] {
        let redis = RedisGroup::start_secured(layout).await;
        let url = redis.url();
        let mut deployment = prepare_on(redis).await;
        let strangers = RedisGroup::start_secured(RedisLayout::One).await;
        deployment.set("SSL_CERT_FILE", &strangers.certificate().unwrap());
        assert_url_is_refused(&deployment, &url, "SSL_CERT_FILE").await;

        deployment.set("REDIS_URL", &format!("{url}#insecure"));
        deployment.start(1, 1).await;
        assert_streams(&App::on(deployment).await).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn any_node_of_a_cluster_is_enough() {
    let mut deployment =
        prepare_on(RedisGroup::start(RedisLayout::Cluster { primaries: 2, has_replicas: true }).await).await;
    let servers = &deployment.redis_group().servers;
    let replica = servers[3].url();
    let dead_and_alive = format!("redis://127.0.0.1:{},{}", free_port(), servers[1].address());
    deployment.add_api(&[("REDIS_URL", &replica)]).await;
    deployment.add_worker(&[("REDIS_URL", &dead_and_alive)]).await;
    assert_streams(&App::on(deployment).await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_server_that_cannot_serve_is_refused_with_the_cure() {
    let deployment = prepare_on(RedisGroup::start(RedisLayout::One).await).await;
    for (settings, cure) in [
        (&*format!("replicaof 127.0.0.1 {}", free_port()), "name its primary"),
        ("requirepass hunter2", "USER:PASSWORD"),
        ("user default on nopass ~* &* +@all -@scripting", "+@all -@dangerous"),
        ("user default on nopass ~* &* +@all -@stream", "+@all -@dangerous"),
        ("user default on nopass ~* &* +@all -scan", "+@all -@dangerous"),
        ("user default on nopass ~* resetchannels +@all", "&askd:*"),
        ("user default on nopass ~other:* &* +@all", "~askd:*"),
        ("rename-command EVAL \"\"", "no commands renamed"),
        ("rename-command HELLO \"\"", "6.2 or later"),
        ("maxmemory 1", "maxmemory"),
        (&*format!("cluster-enabled yes\ncluster-port {}", free_port()), "every slot"),
    ] {
        let redis = Redis::with_settings(settings).await;
        assert_url_is_refused(&deployment, &redis.url(), cure).await;
    }
    let (one, two) = (Redis::with_settings("requirepass right").await, Redis::start().await);
    assert_url_is_refused(&deployment, &format!("redis://:hunter2@{}", one.address()), "USER:PASSWORD").await;
    assert_url_is_refused(&deployment, &format!("{},{}", two.url(), one.address()), "not a cluster").await;
    assert_url_is_refused(&deployment, &format!("rediss://{}", two.address()), "TLS").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_cluster_that_cannot_serve_is_refused_with_the_cure() {
    let mut deployment = prepare_on(RedisGroup::start(CLUSTER).await).await;
    let url = deployment.redis_group().url();
    assert_url_is_refused(&deployment, &format!("{url}/1"), "only database 0").await;

    // Behind NAT, a node gives an address that only the other nodes can reach.
    let port = deployment.redis().port;
    announce_port(deployment.redis_group(), free_port()).await;
    assert_url_is_refused(&deployment, &url, "CLUSTER SLOTS").await;
    announce_port(deployment.redis_group(), port).await;

    deployment.redis_group().command(&["CLUSTER", "DELSLOTSRANGE", "0", "1000"]);
    assert_url_is_refused(&deployment, &url, "every slot").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn sentinels_that_are_named_wrongly_are_refused_with_the_cure() {
    let mut deployment = prepare_on(RedisGroup::start(RedisLayout::Sentinel).await).await;
    let sentinel = deployment.redis_group().sentinels[0].address();
    let primary = deployment.redis().address();
    for (url, cure) in [
        (format!("redis://{sentinel}"), "redis+sentinel://HOST:PORT/NAME"),
        (format!("redis+sentinel://{sentinel}"), "the primary's name"),
        (format!("redis+sentinel://{sentinel}/other"), "no primary named `other`"),
        (format!("redis+sentinel://{primary}/main"), "check their addresses"),
    ] {
        assert_url_is_refused(&deployment, &url, cure).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn the_manual_lists_every_command_that_is_needed() {
    let manual = include_str!("../../docs/redis.md");
    let rules = manual.split("ACL SETUSER askd on >PASSWORD").nth(1).unwrap().split("```").next().unwrap();
    for layout in [RedisLayout::One, CLUSTER, RedisLayout::Sentinel] {
        let redis = RedisGroup::start_secured(layout).await;
        let set_user: Vec<_> =
            ["ACL", "SETUSER", "askd", "-@all"].into_iter().chain(rules.split_whitespace()).collect();
        assert!(redis.servers.iter().all(|server| server.command(&set_user) == "OK"));
        let mut app = App::on_redis(redis).await;
        app.change_tenant(
            json!({"limits": {"concurrency": 5, "requests_per_minute": 6000, "tokens_per_minute": 1000000}}),
        )
        .await;
        assert_streams(&app).await;
        app.deployment.admin().delete(&format!("/v1/tenants/{}", app.tenant_id)).await.expect(204);
        let refusals = app.deployment.redis_group().command(&["ACL", "LOG"]);
        assert!(!refusals.contains("askd"), "{layout:?}: {refusals}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_scripts_error_is_logged_as_that_and_not_as_a_lost_server() {
    let mut app = App::on_redis(RedisGroup::start_secured(RedisLayout::One).await).await;
    app.deployment.redis().command(&["ACL", "SETUSER", "askd", "-rpush"]);
    let ask = app.chat().await.ask("Q").await;
    app.deployment.apis[0].0.logged("Redis refused a command").await;
    app.deployment.redis().command(&["ACL", "SETUSER", "askd", "+rpush"]);
    app.provider.next_call().await.answer("A");
    assert_eq!(app.tenant.outcome(&ask).await["status"], "completed");
    assert!(app.deployment.processes().all(|process| !process.stderr().contains("lost Redis")));
}
