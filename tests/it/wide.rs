//! Many answers at once.

use askd_testkit::{Chat, Mode, Reader};
use futures_util::{StreamExt, future::join_all, stream};

use crate::app::App;

on_both!(one_worker_holds_2000_answers_open_on_ten_connections);

const ANSWERS: usize = 2000;
const CHUNKS: usize = 5;

async fn one_worker_holds_2000_answers_open_on_ten_connections(mode: Mode) {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let mut deployment = crate::app::prepare(mode).await;
    deployment.start(1, 0).await;
    if mode == Mode::ScaledOut {
        // A role of its own shows which connections are the worker's.
        deployment.postgres().query("CREATE ROLE worker SUPERUSER LOGIN");
        let url = deployment.postgres().url().replace("askd@", "worker@");
        deployment.add_worker(&[("DATABASE_URL", &url)]).await;
    }
    let mut app = App::on(deployment).await;

    let start = async |number: usize| {
        let chat = app.chat().await;
        (chat.ask(&number.to_string()).await, chat)
    };
    let asks: Vec<_> = stream::iter(0..ANSWERS).map(start).buffered(50).collect().await;
    // Last, because a socket that is not read answers no pings, and is closed in time.
    let connect = async |(ask, chat): (String, Chat)| (chat.reader().await, ask);
    let mut readers: Vec<(Reader, String)> = stream::iter(asks).map(connect).buffered(50).collect().await;
    let mut calls = Vec::new();
    while calls.len() < ANSWERS {
        calls.push(app.provider.next_call().await);
    }

    let chunk = |answer: &dyn std::fmt::Display, index| format!("{answer}:{index} ");
    let text_up_to = |answer: usize, last| (0..=last).map(|index| chunk(&answer, index)).collect::<String>();
    for index in 0..CHUNKS {
        calls.iter().for_each(|call| call.text(&chunk(&call.question(), index)));
        let caught_up = async |(number, (reader, _)): (usize, &mut (Reader, String))| {
            reader.until_streamed(&text_up_to(number, index)).await;
        };
        join_all(readers.iter_mut().enumerate().map(caught_up)).await;
    }
    let worker = app.deployment.worker().1.clone();
    assert_eq!(app.deployment.admin().at(&worker).metric("askd_open_streams").await, ANSWERS as f64);
    if mode == Mode::ScaledOut {
        let connections =
            app.deployment.count("SELECT COUNT(*) FROM pg_stat_activity WHERE usename = 'worker'");
        println!("{ANSWERS} answers are open on {connections} database connections");
        assert!((1..=10).contains(&connections));
    }

    calls.into_iter().for_each(|call| call.finish());
    for (number, (reader, ask)) in readers.iter_mut().enumerate() {
        assert_eq!(reader.until_ended(ask).await["answer"]["content"], text_up_to(number, CHUNKS - 1));
        assert_eq!(reader.transcript.snapshots, 1);
    }
}
