//! Files: uploading, attaching, and who may read them.

use askd_testkit::{Client, Mode, Reply, text};
use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::App;

on_both! {
    a_file_comes_back_whole_and_never_as_a_page,
    attachments_reach_the_model_and_text_reads_the_same_in_any_encoding,
    a_file_that_the_model_cannot_take_is_refused_at_the_post,
    a_refused_or_deleted_file_does_not_fail_later_turns,
    a_token_reaches_only_its_own_files,
    a_bad_upload_is_refused_and_leaves_nothing,
    a_file_whose_content_is_lost_says_so,
}

const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR";

async fn id_of(client: &Client, name: &str, bytes: &[u8]) -> String {
    text(&client.upload(name, bytes).await.expect(201)["id"])
}

fn with(files: &[&str]) -> Value {
    json!({"content": "Q", "attachments": files})
}

async fn a_file_comes_back_whole_and_never_as_a_page(mode: Mode) {
    let mut app = App::start(mode).await;
    let page = format!("<html><script>{}</script>", (0..200_000).map(|n| n.to_string()).collect::<String>());
    let file = app.tenant.upload("../é \"page\".html", page.as_bytes()).await.expect(201);
    assert_eq!(json!([file["content_type"], file["size"]]), json!(["text/html", page.len()]));
    assert!(text(&file["filename"]).starts_with("é "), "{file}");

    let path = format!("/v1/files/{}", text(&file["id"]));
    let download = app.elsewhere().await.get(&format!("{path}/content")).await;
    assert_eq!(
        (&download.headers["content-type"], &download.headers["x-content-type-options"]),
        (&"text/plain".parse().unwrap(), &"nosniff".parse().unwrap())
    );
    assert!(download.headers["content-disposition"].to_str().unwrap().starts_with("attachment; "));
    assert!(download.json == page);

    app.tenant.delete(&path).await.expect(204);
    app.tenant.get(&path).await.expect(404);
    assert_nothing_is_stored(&mut app).await;
}

async fn assert_nothing_is_stored(app: &mut App) {
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM files"), 0);
    let folder = std::fs::read_dir(app.deployment.data_dir().join("files").join(&app.tenant_id));
    assert_eq!(folder.map_or(0, Iterator::count), 0);
}

async fn attachments_reach_the_model_and_text_reads_the_same_in_any_encoding(mode: Mode) {
    const NOTE: &str = "Où est le café? Très près d'ici, à côté de la forêt.";
    let app = App::start(mode).await;
    let utf16: Vec<_> = [0xfeff].into_iter().chain(NOTE.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<_> = NOTE.chars().map(|c| c as u8).collect();
    let image = id_of(&app.tenant, "no-extension", PNG).await;
    let pdf = id_of(&app.tenant, "a.pdf", b"%PDF-1.4").await;
    for bytes in [NOTE.as_bytes(), &utf16, &latin1] {
        let note = id_of(&app.tenant, "note.txt", bytes).await;
        let posted = app.chat().await.post(with(&[&note, &image, &pdf])).await.expect(202);
        assert_eq!(posted["message"]["attachments"][1]["content_type"], "image/png");
        let call = app.provider.next_call().await;
        let parts = &call.body["messages"][0]["content"];
        assert_eq!(parts[0]["text"], format!("Q\n\n<file name=\"note.txt\">\n{NOTE}\n</file>"));
        assert_eq!(
            parts[1]["image_url"]["url"],
            format!("data:image/png;base64,{}", BASE64_STANDARD.encode(PNG))
        );
        assert_eq!(parts[2]["file"]["filename"], "a.pdf");
        call.answer("A");
    }
}

async fn a_file_that_the_model_cannot_take_is_refused_at_the_post(mode: Mode) {
    let app = App::start(mode).await;
    app.tenant
        .patch("/v1/providers/main", json!({"models": {"scripted": {"capabilities": ["pdf"]}}}))
        .await
        .expect(200);
    let chat = app.chat().await;
    for (name, bytes, cause) in
        [("cat.png", PNG, "image/png"), ("a.zip", b"PK\x03\x04\0\0\0\0", "application/zip")]
    {
        chat.post(with(&[&id_of(&app.tenant, name, bytes).await])).await.expect_error(422, cause);
    }
    let large = id_of(&app.tenant, "large.txt", &vec![b'x'; 11 << 20]).await;
    chat.post(with(&[&large, &large])).await.expect_error(422, "20 MiB");
    assert!(chat.messages().await.is_empty());
}

async fn a_refused_or_deleted_file_does_not_fail_later_turns(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let image = id_of(&app.tenant, "cat.png", PNG).await;
    app.provider.answer_all(async |call| {
        match call.body.to_string().contains("image_url")
            && !(call.body["messages"].as_array().unwrap().last().unwrap().to_string().contains("Fine")
                && call.body.to_string().matches("data:image").count() == 1)
        {
            true => call.refuse(400, &[], json!({"message": "Bad image"})),
            false => {
                let seen = call.body["messages"].to_string().replace("image_url", "");
                call.answer(&seen);
            }
        }
    });
    let outcome =
        async |body| app.tenant.outcome(&text(&chat.post(body).await.expect(202)["ask"]["id"])).await;
    let seen = async || text(&outcome(json!({"content": "Next"})).await["answer"]["content"]);

    assert_eq!(outcome(with(&[&image])).await["error"]["code"], "provider_rejected");
    let without_file =
        json!({"role": "user", "content": "Q\n\n[The attached file \"cat.png\" is not available here.]"});
    assert_eq!(seen().await, json!([without_file, {"role": "user", "content": "Next"}]).to_string());
    // One that was taken then and is refused now, as by another model.
    let image = id_of(&app.tenant, "dog.png", PNG).await;
    assert_eq!(outcome(json!({"content": "Fine", "attachments": [image]})).await["status"], "completed");
    assert!(seen().await.contains(r#"dog.png\" is not available here"#));
    app.tenant.delete(&format!("/v1/files/{image}")).await.expect(204);
    assert!(seen().await.ends_with(r#""Next"}]"#));
}

async fn a_file_whose_content_is_lost_says_so(mode: Mode) {
    let mut app = App::start(mode).await;
    let content = "Why?\n".repeat(100_000);
    let missing = id_of(&app.tenant, "a.txt", content.as_bytes()).await;
    let cut = id_of(&app.tenant, "b.txt", content.as_bytes()).await;
    let folder = app.deployment.data_dir().join("files").join(&app.tenant_id);
    if mode == Mode::Embedded {
        std::fs::remove_file(folder.join(&missing)).unwrap();
        std::fs::write(folder.join(&cut), &content[..400_000]).unwrap();
    } else {
        app.deployment.execute("DELETE FROM file_chunks");
    }
    for id in [missing, cut] {
        for api in ["/v1", "/openai/v1"] {
            app.tenant.get(&format!("{api}/files/{id}/content")).await.expect_error(410, &id);
        }
        app.tenant
            .post("/v1/batches", json!({"file_id": id}))
            .await
            .expect_error(410, "missing on the server");
        app.chat().await.post(with(&[&id])).await.expect(202);
        let call = app.provider.next_call().await;
        assert!(call.question().contains("is not available here"));
        call.answer("A");
        app.tenant.delete(&format!("/v1/files/{id}")).await.expect(204);
    }
    app.deployment.apis[0].0.logged("content is missing or cut short").await;
}

async fn a_token_reaches_only_its_own_files(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"user": "ada"})).await;
    let ada = app.tenant.token(json!({"user": "ada"})).await;
    let reader = app.tenant.token(json!({"chat_id": chat.id})).await;
    let hers = id_of(&ada, "a.txt", b"Hers").await;
    let tenants = id_of(&app.tenant, "b.txt", b"Private").await;
    let status =
        async |client: &Client, id: &str| client.get(&format!("/v1/files/{id}/content")).await.status;
    assert_eq!(
        [status(&ada, &hers).await, status(&ada, &tenants).await, status(&reader, &hers).await],
        [200, 404, 404]
    );
    chat.through(&ada).post(with(&[&tenants])).await.expect_error(422, "no file");

    chat.post(with(&[&tenants, &tenants])).await.expect(202);
    assert_eq!([status(&ada, &tenants).await, status(&reader, &tenants).await], [200, 200]);
}

async fn a_bad_upload_is_refused_and_leaves_nothing(mode: Mode) {
    let mut app = App::start(mode).await;
    let part =
        |name| format!("--b\r\nContent-Disposition: form-data; name=\"{name}\"; filename=\"a\"\r\n\r\n");
    for (body, status, cause) in [
        (part("other") + "x\r\n--b--\r\n", 400, "other"),
        (part("file") + "\r\n--b--\r\n", 422, "empty"),
        (part("file") + &"never ends".repeat(100_000), 422, "incomplete"),
        ("no boundary".repeat(1 << 20), 400, "field `file`"),
    ] {
        let request = app
            .tenant
            .request(Method::POST, "/v1/files")
            .header("content-type", "multipart/form-data; boundary=b");
        Reply::of(request.body(body)).await.expect_error(status, cause);
    }
    app.tenant.post("/v1/files", json!({})).await.expect_error(400, "multipart");
    assert_nothing_is_stored(&mut app).await;
}

#[tokio::test]
async fn a_file_past_the_limit_is_refused_without_being_held_in_memory() {
    let mut app = App::start(Mode::Embedded).await;
    app.tenant.upload("large.txt", &vec![b'x'; 201 << 20]).await.expect_error(413, "200 MiB");
    let status = std::fs::read_to_string(format!("/proc/{}/status", app.deployment.apis[0].0.id())).unwrap();
    let peak_kib: u64 =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!(peak_kib < 150 << 10, "{peak_kib} KiB");
    assert_nothing_is_stored(&mut app).await;
}

#[tokio::test]
async fn the_terminal_attaches_a_file() {
    let app = App::start(Mode::Embedded).await;
    let path = app.deployment.data_dir().join("my note.md");
    std::fs::write(&path, "Milk").unwrap();
    let _process = app.terminal(&["ask", "Q", "--with", path.to_str().unwrap()]);
    assert_eq!(app.provider.next_call().await.question(), "Q\n\n<file name=\"my note.md\">\nMilk\n</file>");
}
