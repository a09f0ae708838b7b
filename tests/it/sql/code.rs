//! What an app's own code adds.

use std::{fs, io::Write, path::Path};

use askd_testkit::{Engine, Mode, text};
use serde_json::json;
use tempfile::TempDir;

use super::{Shop, meaning};

on_both!(a_rails_app_lends_its_enums_scopes_associations_and_pages, uploaded_code_needs_no_trust);

const DESK: &str = "
    CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT); INSERT INTO staff VALUES (1, 'Ada'), (2, 'Bo');
    CREATE TABLE tickets (id INTEGER PRIMARY KEY, priority INTEGER, state INTEGER, channel INTEGER, handled_by INTEGER);
    INSERT INTO tickets VALUES (1, 4, 0, 1, 1), (2, 4, 2, 2, 2), (3, 1, 1, 2, NULL), (4, 4, 1, 2, 1);
    CREATE TABLE notes (id INTEGER PRIMARY KEY, about_type TEXT, about_id INTEGER); INSERT INTO notes VALUES (1, 'Ticket', 1), (2, 'Agent', 2);";

const FILES: &[(&str, &str)] = &[
    (
        "app/models/ticket.rb",
        "class Ticket < ApplicationRecord\r\n  CHANNEL_EMAIL = 1\r\n  CHANNEL_PHONE = 2 # by voice\r\n  PRIORITIES = { low: 1,\r\n    urgent: 4 }.freeze\r\n
           def late?\n    return false if closed?\n    /[(]/.match?(title)\n  end\n
           enum :priority, PRIORITIES, prefix: true\n  enum state: %i[fresh pending closed]\n
           belongs_to :owner, class_name: 'Agent',\n    foreign_key: :handled_by\n  has_many :notes, as: :about\n
           scope :unresolved, -> { where.not(state: :closed) }\n  scope :stuck, -> { unresolved.where(handled_by: nil).order(:id) }\n
           scope :recent, -> { where('created_at > ?', 1.day.ago) }\nend\n",
    ),
    ("app/models/agent.rb", "class Agent < ApplicationRecord\n  self.table_name = \"staff\"\n  has_many :tickets, foreign_key: :handled_by\n  has_many :remarks, through: :tickets, source: :notes\nend\n
         class Note < ApplicationRecord\n  belongs_to :about, polymorphic: true\nend\n"),
    (
        "config/routes.rb",
        "Rails.application.routes.draw do\n  namespace :account do\n    resource :password, only: [:edit, :update]\n  end\n
           resources :tickets, except: :new do\n    member do\n      get :history\n    end\n    resources :notes, only: :index\n  end\n  get 'help' => 'pages#help'\nend\n",
    ),
    ("lib/escalation.py", "# A ticket is escalated after three reminders.\nREMINDERS = 3\n"),
    ("vendor/gem.rb", "SECRET = 1"),
    ("node_modules/a/index.js", "SECRET"),
    ("tmp/a.txt", "SECRET"),
    ("log/production.txt", "SECRET"),
    (".git/config", "SECRET"),
    (".env", "SECRET"),
    ("config/master.key", "SECRET"),
    ("config/database.yml", "SECRET"),
    ("config/initializers/mail.rb", "# SECRET\nMail.api_key = \"abc123def456\""),
];

fn write(root: &Path, path: &str, text: &str) {
    fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
    fs::write(root.join(path), text).unwrap();
}

async fn a_rails_app_lends_its_enums_scopes_associations_and_pages(mode: Mode) {
    let app = TempDir::with_prefix("desk").unwrap();
    let elsewhere = TempDir::new().unwrap();
    FILES.iter().for_each(|(path, text)| write(app.path(), path, text));
    write(elsewhere.path(), "a.rb", "SECRET");
    std::os::unix::fs::symlink(elsewhere.path(), app.path().join("linked")).unwrap();
    let settings = json!({"grammar": true, "code_paths": [app.path()], "app_url": "https://desk.example"});
    let mut shop = Shop::on(mode, Engine::Sqlite, DESK, settings).await;
    assert!(shop.indexed().await["warnings"][0].as_str().unwrap().contains("mail.rb"));
    assert_eq!(shop.get("status").await["files"], 4);
    assert!(!shop.app.deployment.stored_text().contains("SECRET"));

    let test = |field: &str, value: &str| json!([{"field": field, "op": "eq", "values": [value]}]);
    for (slot, value, ids, sql) in [
        ("where", test("priority", "Urgent"), json!([[1], [2], [4]]), "`priority` = 4"),
        ("where", test("state", "closed"), json!([[2]]), "`state` = 2"),
        ("where", test("channel", "email"), json!([[1]]), "`channel` = 1"),
        ("where", test("owner.name", "Bo"), json!([[2]]), "JOIN `staff`"),
        ("join", json!(["notes"]), json!([[1]]), "'Ticket'"),
        ("scopes", json!(["stuck"]), json!([[3]]), "IS NULL"),
    ] {
        let (ask, prompt) = shop
            .route(
                "Show urgent ones",
                meaning(json!({"primitive": "LIST", "entity": "tickets", "fields": ["id"], slot: value})),
            )
            .await;
        assert!(
            prompt.contains("best match tickets.")
                && prompt.contains("priority holds: 1=low, 4=urgent")
                && prompt.contains("\"stuck\" means")
                && !prompt.contains("\"recent\" means"),
            "{prompt}"
        );
        let query = &shop.conclude(&ask).await.1["query"];
        assert!(query["preview"] == ids && text(&query["sql"]).contains(sql), "{query}");
    }
    for (entity, field, rows) in [
        ("staff", "remarks.id", json!([[1, 1], [1, null], [2, null]])),
        ("notes", "about_ticket.priority", json!([[1, 4], [2, null]])),
    ] {
        let intent = json!({"primitive": "LIST", "entity": entity, "fields": ["id", field]});
        let query = &shop.conclude(&shop.route("List them", meaning(intent)).await.0).await.1["query"];
        assert_eq!(query["preview"], rows, "{query}");
    }
    assert_eq!(shop.retrieve("How many agents?").await["tables"][0], "main.staff");

    for (question, route, shown, source) in [
        ("How many urgent tickets?", "data", &["priority holds: 1=low, 4=urgent"][..], "main.tickets"),
        ("When is something escalated?", "code", &["three reminders"], "lib/escalation.py"),
        (
            "Where do I change my password?",
            "navigation",
            &[
                "https://desk.example",
                "pages:\n/account/password/edit (",
                "/tickets/:id/history",
                "/tickets/:ticket_id/notes",
                "/help (pages#help)",
            ],
            "config/routes.rb",
        ),
    ] {
        let (ask, _) = shop.route(question, json!({"route": route, "confidence": 1})).await;
        let call = shop.call().await;
        let prompt = call.lines().concat();
        assert!(
            shown.iter().all(|part| prompt.contains(part)) && !prompt.contains("/tickets/new"),
            "{prompt}"
        );
        call.answer("There.");
        let trace = &shop.app.tenant.outcome(&ask).await["answer"]["trace"];
        assert!(trace["route"] == route && trace["sources"].to_string().contains(source), "{trace}");
    }

    (0..2100).for_each(|number| write(app.path(), &format!("app/assets/{number}.js"), "let a;"));
    shop.post("index", json!({"sources": ["code"]})).await.expect(202);
    assert!(shop.indexed().await["warnings"][0].as_str().unwrap().starts_with("104 files were left out"));
    assert_eq!(shop.get("status").await["files"], 2000);
    assert_eq!(shop.retrieve("How many agents?").await["tables"][0], "main.staff");
    shop.set(json!({"code_paths": ["/nowhere"]})).await;
    assert!(text(&shop.indexed().await["error"]).contains("/nowhere cannot be read"));
}

async fn uploaded_code_needs_no_trust(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, DESK, json!({})).await;
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (path, text) in FILES {
        archive.start_file(format!("desk/{path}"), zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    let doubling: String = (0..60).map(|n| format!("scope :s{}, -> {{ s{n}.s{n} }}\n", n + 1)).collect();
    let doubling = format!("class Note < ApplicationRecord\nscope :s0, -> {{ where(id: 1) }}\n{doubling}end");
    let utf16: Vec<_> = "# Rabatt für Stammkunden".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (path, bytes) in [
        ("desk/app/models/note.rb", doubling.as_bytes()),
        ("desk/lib/discount.rb", &utf16[..]),
        ("desk/lib/broken.rb", b"class Broken\0\nend"),
    ] {
        archive.start_file(path, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    let archive =
        shop.app.tenant.upload("desk.zip", &archive.finish().unwrap().into_inner()).await.expect(201);
    let single = shop.app.tenant.upload("refunds.go", b"// Refunds take five days.").await.expect(201);
    shop.set(json!({"code_files": [archive["id"], single["id"]]})).await;
    let report = shop.indexed().await;
    assert!(report["state"] == "ready" && report["warnings"].to_string().contains("broken.rb"), "{report}");
    assert_eq!(shop.get("status").await["files"], 7);
    assert_eq!(shop.retrieve("Stammkunden").await["chunks"][0]["name"], "desk/lib/discount.rb");
    let tarball = shop.app.tenant.upload("desk.tgz", b"\x1f\x8b\x08\x00\x01\x02").await.expect(201);
    shop.app
        .tenant
        .patch("/v1/datasources/shop", json!({"code_files": [tarball["id"]]}))
        .await
        .expect_error(422, "neither text nor a zip");
    assert_eq!(shop.retrieve("How long do refunds take?").await["chunks"][0]["name"], "refunds.go");

    let (_, untrusted) = shop.app.deployment.tenant(json!({})).await;
    for (field, value, cause) in
        [("code_paths", json!(["/nowhere"]), "trusted"), ("code_files", json!([single["id"]]), "no file")]
    {
        untrusted
            .put("/v1/datasources/d", json!({"url": "postgres://u@db.invalid/d", field: value}))
            .await
            .expect_error(422, cause);
    }
}
