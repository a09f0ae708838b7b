PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE askd_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
    success BOOLEAN NOT NULL,
    checksum BLOB NOT NULL,
    execution_time BIGINT NOT NULL
);
INSERT INTO askd_migrations VALUES(1,'chats','2026-12-20 05:55:09',1,X'91ad6c461b0c0cc10279b98124a175935450c18c2e458b69cfcfd2b13915d680d7aee6d7812a05c7d95e99ba2340797b',9299665);
INSERT INTO askd_migrations VALUES(2,'conversations','2026-12-20 05:55:09',1,X'3698e864a880e69e6dbfde870655eafe6380ea1a094a496bf37ba9bb8811b5d84553a97e67ef6c4a5ba173b5ecf41076',9731556);
INSERT INTO askd_migrations VALUES(3,'batches','2026-12-20 05:55:09',1,X'188ea64789f5bb9bc9643959876562557ad605f7fae01834b144452f306046818d87211a77563aec0ea14726299a160d',11975302);
INSERT INTO askd_migrations VALUES(4,'datasources','2026-12-20 05:55:09',1,X'38d5e336991b2fc7e7b5537452746f61c44bc0fa7d936db978b4cb619c2ceb4cdd6e5ce64a2414fb232c7630c604ad79',2613434);
INSERT INTO askd_migrations VALUES(5,'completions','2026-12-20 05:55:09',1,X'd22943137a76cff6e78bae71d5cae4d043d61841d588f0c2ca68c169caef6756d526f0da94381eccc90513227b11ba92',8601170);
CREATE TABLE meta (
    name  TEXT NOT NULL PRIMARY KEY,
    value TEXT NOT NULL
);
INSERT INTO meta VALUES('key_check','5NHUCU/iy+ULh+UrAM0Zen/6zKIa8p3tkp59sEIu4VMuWDPeWZvwGg==');
INSERT INTO meta VALUES('first_start','4132799f47d00608ef849a3c630ffc9a');
CREATE TABLE tenants (
    id         BLOB NOT NULL PRIMARY KEY,
    name       TEXT UNIQUE,
    settings   TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
);
INSERT INTO tenants VALUES(X'01a29204ada374d28ecbbf44a0839b93','default','{"name":"default","limits":{},"trusted":true,"server_providers":true,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}',1797746109859961,1797746109859961);
INSERT INTO tenants VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','tenant-c3d7ab4297e9b872','{"name":"tenant-c3d7ab4297e9b872","limits":{},"trusted":true,"server_providers":false,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}',1797746109995751,1797746109995751);
CREATE TABLE api_keys (
    id         BLOB NOT NULL PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    hash       BLOB NOT NULL UNIQUE,
    name       TEXT,
    created_at INTEGER NOT NULL
);
INSERT INTO api_keys VALUES(X'01a29204ada47367a5ad669fef89e9be',X'01a29204ada374d28ecbbf44a0839b93',X'096d4166c81f49d2f4402858d38ac6bff3ead1ae9ec115e77c9b34225152aa37',NULL,1797746109860496);
INSERT INTO api_keys VALUES(X'01a29204ae2c72d8b3aa1f113d6a6289',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'5d11c0e4161603f254dcd6e578db8b3acba9278cb7c262fa4627f494fd95da8c',NULL,1797746109996081);
CREATE TABLE definitions (
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    collection TEXT NOT NULL,
    name       TEXT NOT NULL,
    body       TEXT NOT NULL,
    secrets    BLOB,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, collection, name)
);
INSERT INTO definitions VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','provider','main','{"kind":"openai_compatible","base_url":"http://provider.invalid","default_model":"scripted","limits":{},"timeouts":{"connect_seconds":10.0,"first_chunk_seconds":300.0,"idle_seconds":120.0,"total_seconds":1800.0},"stream":null,"models":{},"region":null}',X'54015c1753a1a4128af4d9eceebe350ce95b208958f5723bb7642cecccb10211e073989405c3734196e4e6b86b90eadaf2ed956f78bfb7565b7609f525239e6419f95d82cb6d557e9a645b4f',1797746110007460,1797746110007460);
INSERT INTO definitions VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','tool','hook','{"description":"Signed","parameters":{"type":"object","properties":{}},"url":"http://provider.invalid","approval":null,"timeout_seconds":null,"approval_timeout_seconds":null}',X'cde2dd68838dd99f08ac5a66c5b95659a56efe5c0497657a9c5ff4dba840062cf2ec7fb1434f137932377e05d21694d7d9cdd2a61a123f12571344a45a8ba11ef474c1053d8fa01cdad41a68dcfcf2e39129fe611d5d1b3383afd408ca00b82dcb99abe9b17c1c',1797746110041651,1797746110041651);
INSERT INTO definitions VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','assistant','helper','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":["current_time"],"datasource":null,"instructions":"Be brief"}',NULL,1797746110050784,1797746110050784);
INSERT INTO definitions VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','datasource','shop','{"mode":"read_only","end_users":false,"max_rows":500,"statement_timeout_seconds":30.0,"instructions":null,"context":"A shop","default_filters":{},"hidden":[],"unhidden":[],"functions":[],"models":{"sql":null,"answer":null,"embedding":null,"judge":null},"aliases":{},"scopes":{},"time_zone":"UTC","code_paths":[],"code_files":[],"app_url":null,"grammar":false,"retrieval":{"chunk_size":1000,"chunk_overlap":150,"k":5,"max_tables":10,"min_cosine":0.6,"weights":{"schema":1.3,"context":1.2,"code":1.1},"history_turns":6},"cache_seconds":60,"examples":[],"open_in_url":null}',X'd3c1ebad9d5cb255752484e1fbbee8a0dde86deb728a00de136a18cec2de30441a25c289f028c6495d3411a5dd4f3789f478e28144eabb9891e5b2d8328bd998eafb3e6cfba4f9308d50f94006e1fb060ccf',1797746110519875,1797746110519875);
CREATE TABLE chats (
    id         BLOB NOT NULL PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    end_user   TEXT,
    title      TEXT,
    metadata   TEXT NOT NULL,
    assistant  TEXT,
    settings   TEXT NOT NULL,
    version    INTEGER NOT NULL DEFAULT 0,
    revision   INTEGER NOT NULL DEFAULT 0,
    turns      INTEGER NOT NULL DEFAULT 0,
    last_position INTEGER NOT NULL DEFAULT 0,
    open_asks  INTEGER NOT NULL DEFAULT 0,
    text_bytes INTEGER NOT NULL DEFAULT 0,
    draft_id   BLOB,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
, kind TEXT NOT NULL DEFAULT 'listed');
INSERT INTO chats VALUES(X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae2b772f9be7a4e8e25ee0dc','ada','Grüße','{"a":1}','helper','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}',12,12,2,3,1,106,NULL,1797746110057881,1797746110953003,'listed');
INSERT INTO chats VALUES(X'01a29204aec8725a9100329e1a158d7e',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,NULL,'{}',NULL,'{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}',8,7,2,1,0,8,NULL,1797746110152575,1797746110234199,'listed');
INSERT INTO chats VALUES(X'01a29204af2677c694a66d27778d839b',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,NULL,'{}',NULL,'{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null}',4,4,1,1,0,2,NULL,1797746110246596,1797746110267936,'unlisted');
INSERT INTO chats VALUES(X'01a29204b043745f92960a0a44d14dd0',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,NULL,'{}',NULL,'{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":"shop"}',12,12,1,3,0,188,NULL,1797746110531643,1797746110638463,'listed');
CREATE TABLE messages (
    id              BLOB NOT NULL PRIMARY KEY,
    chat_id         BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    ask_id          BLOB,
    turn            INTEGER NOT NULL,
    position        INTEGER NOT NULL,
    role            TEXT NOT NULL,
    status          TEXT NOT NULL,
    content         TEXT NOT NULL,
    reasoning       TEXT,
    details         TEXT NOT NULL,
    idempotency_key TEXT,
    request_hash    BLOB,
    revision        INTEGER NOT NULL,
    created_at      INTEGER NOT NULL, echo TEXT,
    UNIQUE (chat_id, turn, position)
);
INSERT INTO messages VALUES(X'01a29204ae7776dabfd8a8ba35501241',X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae7776dabfd8a8bb6c48912c',1,0,'user','complete','When?',NULL,'{"attachments":[{"id":"file_01a29204ae6e70998fbd25b6e99d3423","filename":"a.txt","content_type":"text/plain","size":8}]}',NULL,NULL,1,1797746110071204,NULL);
INSERT INTO messages VALUES(X'01a29204ae9573a5b65dc9d6e34249f1',X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae7776dabfd8a8bb6c48912c',1,1,'assistant','complete','',NULL,'{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,4,1797746110101152,'{"provider":"main","model":"scripted","items":[]}');
INSERT INTO messages VALUES(X'01a29204aea675618991a6af29b6d7c9',X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae7776dabfd8a8bb6c48912c',1,2,'tool','complete','Sunday, 2026-12-20 05:55:10 UTC',NULL,'{"tool_call_id":"a","is_error":false}',NULL,NULL,6,1797746110118843,NULL);
INSERT INTO messages VALUES(X'01a29204aebc702e8862274fb6fe0dab',X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae7776dabfd8a8bb6c48912c',1,3,'assistant','complete','{"now": true}',NULL,'{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,10,1797746110140100,NULL);
INSERT INTO messages VALUES(X'01a29204aed876358ab1496a379dbfe0',X'01a29204aec8725a9100329e1a158d7e',X'01a29204aed876358ab1496ba87e083e',1,0,'user','complete','Q',NULL,'{}',NULL,NULL,1,1797746110168575,NULL);
INSERT INTO messages VALUES(X'01a29204aeec77a5af4ed7df39086768',X'01a29204aec8725a9100329e1a158d7e',X'01a29204aed876358ab1496ba87e083e',1,1,'assistant','cancelled','Hel',NULL,'{"finish_reason":"cancelled","provider":"main","model":"scripted-1","usage":{"input_tokens":1,"output_tokens":1,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":true}}',NULL,NULL,4,1797746110188440,NULL);
INSERT INTO messages VALUES(X'01a29204af0371f88276ff2a98fff6df',X'01a29204aec8725a9100329e1a158d7e',X'01a29204af0371f88276ff2b297eeec6',2,0,'user','complete','Fail',NULL,'{}',NULL,NULL,5,1797746110211338,NULL);
INSERT INTO messages VALUES(X'01a29204af2677c694a66d28dec2fadd',X'01a29204af2677c694a66d27778d839b',X'01a29204af2677c694a66d29ae21a847',1,0,'user','complete','Q',NULL,'{}',NULL,NULL,1,1797746110246627,NULL);
INSERT INTO messages VALUES(X'01a29204af3873aea2dddc80c52bebba',X'01a29204af2677c694a66d27778d839b',X'01a29204af2677c694a66d29ae21a847',1,1,'assistant','complete','A',NULL,'{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,4,1797746110264337,NULL);
INSERT INTO messages VALUES(X'01a29204b04d70cfa0f87ad86f1ccdcb',X'01a29204b043745f92960a0a44d14dd0',X'01a29204b04d70cfa0f87ad96dcfc5a7',1,0,'user','complete','Which orders?',NULL,'{}',NULL,NULL,1,1797746110541975,NULL);
INSERT INTO messages VALUES(X'01a29204b0867762b4485449f45bf863',X'01a29204b043745f92960a0a44d14dd0',X'01a29204b04d70cfa0f87ad96dcfc5a7',1,1,'assistant','complete','',NULL,'{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"execute_query","arguments":{"sql":"SELECT id FROM orders"}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,6,1797746110598657,'{"provider":"main","model":"scripted","items":[]}');
INSERT INTO messages VALUES(X'01a29204b097718589b6e7cb11a77fa1',X'01a29204b043745f92960a0a44d14dd0',X'01a29204b04d70cfa0f87ad96dcfc5a7',1,2,'tool','complete','{"run_id":"run_01a29204b089728e9de6635375ac7f64","columns":["id"],"rows":[[7]],"row_count":1}',NULL,'{"tool_call_id":"a","is_error":false,"query":{"run_id":"run_01a29204b089728e9de6635375ac7f64","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null}}',NULL,NULL,8,1797746110615638,NULL);
INSERT INTO messages VALUES(X'01a29204b0a873ed98a58500f58443a5',X'01a29204b043745f92960a0a44d14dd0',X'01a29204b04d70cfa0f87ad96dcfc5a7',1,3,'assistant','complete','Seven',NULL,'{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"query":{"run_id":"run_01a29204b089728e9de6635375ac7f64","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"sources":[{"source":"schema","name":"main.orders","line":null}]}}',NULL,NULL,12,1797746110632201,NULL);
INSERT INTO messages VALUES(X'01a29204b1db766fb650095e5e7efc7a',X'01a29204ae697020b4e810c3e57922eb',X'01a29204b1db766fb650095f40a4ac13',2,0,'user','complete','Unfinished',NULL,'{}',NULL,NULL,11,1797746110939499,NULL);
CREATE TABLE deleted_messages (
    chat_id  BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    id       BLOB NOT NULL,
    PRIMARY KEY (chat_id, revision, id)
);
CREATE TABLE asks (
    id               BLOB NOT NULL PRIMARY KEY,
    tenant_id        BLOB NOT NULL,
    chat_id          BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    turn             INTEGER NOT NULL,
    version          INTEGER NOT NULL,
    status           TEXT NOT NULL,
    attempt          INTEGER NOT NULL,
    error            TEXT,
    answer_id        BLOB,
    provider         TEXT NOT NULL,
    estimated_tokens INTEGER NOT NULL,
    run_at           INTEGER,
    claim_id         BLOB,
    worker_id        BLOB,
    cancel_requested INTEGER NOT NULL,
    revision         INTEGER NOT NULL,
    created_at       INTEGER NOT NULL,
    finished_at      INTEGER, answer_schema TEXT, progress TEXT NOT NULL DEFAULT '{}', expires_at INTEGER, task TEXT, batch_id BLOB, terms TEXT,
    UNIQUE (chat_id, turn)
);
INSERT INTO asks VALUES(X'01a29204ae7776dabfd8a8bb6c48912c',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204ae697020b4e810c3e57922eb',1,8,'completed',1,NULL,X'01a29204aebc702e8862274fb6fe0dab','main',260,NULL,NULL,NULL,0,10,1797746110071204,1797746110143696,'{"type":"object"}','{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a29204aed876358ab1496ba87e083e',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204aec8725a9100329e1a158d7e',1,3,'cancelled',1,NULL,X'01a29204aeec77a5af4ed7df39086768','main',257,NULL,NULL,NULL,1,4,1797746110168575,1797746110201066,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a29204af0371f88276ff2b297eeec6',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204aec8725a9100329e1a158d7e',2,3,'failed',1,'{"code":"provider_auth","message":"the provider answered 401: No"}',NULL,'main',258,NULL,NULL,NULL,0,7,1797746110211338,1797746110234157,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a29204af2677c694a66d29ae21a847',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204af2677c694a66d27778d839b',1,3,'completed',1,NULL,X'01a29204af3873aea2dddc80c52bebba','main',257,NULL,NULL,NULL,0,4,1797746110246928,1797746110267906,NULL,'{}',NULL,NULL,NULL,'{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":{"model":"main/m","instructions":null,"previous_response_id":null,"user":null,"store":true,"background":false,"truncation":"disabled","temperature":1.0,"top_p":1.0,"presence_penalty":0.0,"frequency_penalty":0.0,"top_logprobs":0,"max_output_tokens":null,"max_tool_calls":null,"tool_choice":"auto","parallel_tool_calls":true,"safety_identifier":null,"prompt_cache_key":null,"tools":[],"reasoning":{"effort":null,"summary":null},"text":{"format":{"type":"text"},"verbosity":"medium"},"service_tier":"default","metadata":{},"conversation":null}}');
INSERT INTO asks VALUES(X'01a29204b04d70cfa0f87ad96dcfc5a7',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204b043745f92960a0a44d14dd0',1,10,'completed',1,NULL,X'01a29204b0a873ed98a58500f58443a5','main',260,NULL,NULL,NULL,0,12,1797746110541975,1797746110638437,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a29204b1db766fb650095f40a4ac13',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204ae697020b4e810c3e57922eb',2,2,'running',1,NULL,NULL,'main',285,NULL,X'01a29204b1e873e4b15b947fb01dadfe',X'01a29204ad9573d88771ba0f10499b99',0,12,1797746110939499,NULL,NULL,'{}',NULL,NULL,NULL,NULL);
CREATE TABLE workers (
    id         BLOB NOT NULL PRIMARY KEY,
    is_sole    INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
);
INSERT INTO workers VALUES(X'01a29204ad9573d88771ba0f10499b99',1,1797746112888498);
CREATE TABLE models (
    tenant_id BLOB NOT NULL,
    provider  TEXT NOT NULL,
    id        TEXT NOT NULL,
    facts     TEXT NOT NULL,
    PRIMARY KEY (tenant_id, provider, id)
);
CREATE TABLE files (
    id           BLOB NOT NULL PRIMARY KEY,
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    end_user     TEXT,
    filename     TEXT NOT NULL,
    content_type TEXT NOT NULL,
    size         INTEGER,
    created_at   INTEGER NOT NULL
, purpose TEXT, batch_id BLOB);
INSERT INTO files VALUES(X'01a29204ae6e70998fbd25b6e99d3423',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,'a.txt','text/plain',8,1797746110062638,NULL,NULL);
INSERT INTO files VALUES(X'01a29204b0b27385b3ab130497f87535',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,'a.jsonl','application/jsonl',115,1797746110642154,NULL,NULL);
INSERT INTO files VALUES(X'01a29204b24274fc9b21897ef725b891',X'01a29204ae2b772f9be7a4e8e25ee0dc',NULL,'batch_01a29204b15577aa89c0d227ff214f9f_output.jsonl','application/jsonl',597,1797746111042508,'batch_output',NULL);
CREATE TABLE chat_files (
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    file_id BLOB NOT NULL,
    PRIMARY KEY (chat_id, file_id)
);
INSERT INTO chat_files VALUES(X'01a29204ae697020b4e810c3e57922eb',X'01a29204ae6e70998fbd25b6e99d3423');
CREATE TABLE ledger (
    id                 BLOB NOT NULL PRIMARY KEY,
    tenant_id          BLOB NOT NULL,
    ask_id             BLOB,
    end_user           TEXT,
    provider           TEXT NOT NULL,
    model              TEXT,
    outcome            TEXT NOT NULL,
    input_tokens       INTEGER NOT NULL,
    output_tokens      INTEGER NOT NULL,
    cached_tokens      INTEGER NOT NULL,
    reasoning_tokens   INTEGER NOT NULL,
    estimated          INTEGER NOT NULL,
    cost               INTEGER,
    day                TEXT NOT NULL,
    created_at         INTEGER NOT NULL
, batch_id BLOB);
INSERT INTO ledger VALUES(X'01a29204ae7a77c4b2760ecdb8227761',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204ae7776dabfd8a8bb6c48912c','ada','main','scripted','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110105546,NULL);
INSERT INTO ledger VALUES(X'01a29204aeb074cc98ad8270f5e56cd6',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204ae7776dabfd8a8bb6c48912c','ada','main','scripted','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110143685,NULL);
INSERT INTO ledger VALUES(X'01a29204aee0702da1bd4e1bcb8bacc4',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204aed876358ab1496ba87e083e',NULL,'main','scripted','cancelled',1,1,0,0,1,NULL,'2026-12-20',1797746110201059,NULL);
INSERT INTO ledger VALUES(X'01a29204af0a74858609513ed0d5a623',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204af0371f88276ff2b297eeec6',NULL,'main','scripted','provider_auth',0,0,0,0,0,NULL,'2026-12-20',1797746110234135,NULL);
INSERT INTO ledger VALUES(X'01a29204af29725cbb725fc8a107d004',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204af2677c694a66d29ae21a847',NULL,'main','m','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110267895,NULL);
INSERT INTO ledger VALUES(X'01a29204b05675418dd38574a8161057',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204b04d70cfa0f87ad96dcfc5a7',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110601545,NULL);
INSERT INTO ledger VALUES(X'01a29204b09e75efa31be88008cce39d',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204b04d70cfa0f87ad96dcfc5a7',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110638423,NULL);
INSERT INTO ledger VALUES(X'01a29204b0d7754faddf738efec59445',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204b0cd763e8723b7e77d3932c3',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110691683,X'01a29204b0bf71b6ac335407861a927f');
INSERT INTO ledger VALUES(X'01a29204b16270e3bbe7c637bdd4801b',X'01a29204ae2b772f9be7a4e8e25ee0dc',X'01a29204b15d76f1984123b786bc3c49',NULL,'main','m','completed',11,7,0,0,0,NULL,'2026-12-20',1797746110826453,X'01a29204b15577aa89c0d227ff214f9f');
CREATE TABLE spending (
    tenant_id BLOB NOT NULL,
    month     TEXT NOT NULL,
    shard     INTEGER NOT NULL,
    cost      INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, month, shard)
);
CREATE TABLE batches (
    id              BLOB NOT NULL PRIMARY KEY,
    tenant_id       BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    status          TEXT,
    error           TEXT,
    spec            TEXT NOT NULL,
    total           INTEGER NOT NULL,
    completed       INTEGER NOT NULL DEFAULT 0,
    failed          INTEGER NOT NULL DEFAULT 0,
    next_row        INTEGER NOT NULL DEFAULT 0,
    open_tasks      INTEGER NOT NULL DEFAULT 0,
    is_rerun        INTEGER NOT NULL DEFAULT FALSE,
    idempotency_key TEXT,
    request_hash    BLOB,
    created_at      INTEGER NOT NULL,
    finished_at     INTEGER, result_files TEXT,
    UNIQUE (tenant_id, idempotency_key)
);
INSERT INTO batches VALUES(X'01a29204b0bf71b6ac335407861a927f',X'01a29204ae2b772f9be7a4e8e25ee0dc','completed',NULL,'{"kind":"ask","assistant":null,"user":null,"settings":{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["custom_id","content"],"prompts":[{"name":null,"pieces":[["","content"]]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":null}',1,1,0,1,0,0,NULL,NULL,1797746110655922,1797746110725634,NULL);
INSERT INTO batches VALUES(X'01a29204b15577aa89c0d227ff214f9f',X'01a29204ae2b772f9be7a4e8e25ee0dc','completed',NULL,'{"kind":"ask","assistant":null,"user":null,"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["request"],"prompts":[{"name":null,"pieces":[]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":{"input_file_id":"file_01a29204b0b27385b3ab130497f87535","endpoint":"/v1/chat/completions","completion_window":"24h","metadata":{}}}',1,1,0,1,0,0,NULL,NULL,1797746110806443,1797746110860885,'{"answers":"file_01a29204b24274fc9b21897ef725b891","errors":null}');
CREATE TABLE batch_rows (
    batch_id  BLOB NOT NULL,
    number    INTEGER NOT NULL,
    custom_id TEXT,
    input     TEXT NOT NULL,
    PRIMARY KEY (batch_id, number)
);
INSERT INTO batch_rows VALUES(X'01a29204b0bf71b6ac335407861a927f',0,'a','{"custom_id":"a","content":"Q"}');
INSERT INTO batch_rows VALUES(X'01a29204b15577aa89c0d227ff214f9f',0,'a','{"request":{"completion":{"user":null,"terms":{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":null},"schema":null,"messages":[{"role":"user","content":"Q","files":[],"tool_calls":[],"tool_call_id":null}]}},"memo":{"model":"main/m","encoding":null}}');
CREATE TABLE batch_results (
    batch_id BLOB NOT NULL,
    number   INTEGER NOT NULL,
    prompt   INTEGER NOT NULL,
    content  TEXT,
    error    TEXT,
    PRIMARY KEY (batch_id, number, prompt)
);
INSERT INTO batch_results VALUES(X'01a29204b0bf71b6ac335407861a927f',0,0,'A',NULL);
INSERT INTO batch_results VALUES(X'01a29204b15577aa89c0d227ff214f9f',0,0,'{"content":"A","details":{"finish_reason":"stop","attachments":[],"tool_calls":[],"tool_call_id":null,"is_error":null,"output":null,"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"cost_usd":null,"trimmed_turns":null}}',NULL);
CREATE TABLE runs (
    id           BLOB NOT NULL PRIMARY KEY,
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource   TEXT NOT NULL,
    origin       TEXT NOT NULL,
    key_id       BLOB,
    end_user     TEXT,
    chat_id      BLOB,
    ask_id       BLOB,
    message_id   BLOB,
    question     TEXT,
    statement    TEXT NOT NULL,
    executed     TEXT,
    writes       INTEGER NOT NULL DEFAULT FALSE,
    outcome      TEXT NOT NULL,
    error        TEXT,
    row_count    INTEGER,
    duration_ms  INTEGER,
    created_at   INTEGER NOT NULL
);
INSERT INTO runs VALUES(X'01a29204b089728e9de6635375ac7f64',X'01a29204ae2b772f9be7a4e8e25ee0dc','shop','model',NULL,NULL,X'01a29204b043745f92960a0a44d14dd0',X'01a29204b04d70cfa0f87ad96dcfc5a7',NULL,'Which orders?','SELECT id FROM orders','SELECT id FROM `main`.`orders`',0,'ok',NULL,1,0,1797746110601267);
CREATE TABLE run_results (
    run_id     BLOB NOT NULL PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    chat_id    BLOB REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    created_at INTEGER NOT NULL
);
INSERT INTO run_results VALUES(X'01a29204b089728e9de6635375ac7f64',X'01a29204b043745f92960a0a44d14dd0','{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}',1797746110614133);
CREATE TABLE datasource_states (
    tenant_id     BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    datasource    TEXT NOT NULL,
    refreshed_at  INTEGER,
    requested_at  INTEGER,
    wants_schema  INTEGER NOT NULL DEFAULT FALSE,
    wants_context INTEGER NOT NULL DEFAULT FALSE,
    wants_code    INTEGER NOT NULL DEFAULT FALSE,
    job_id        BLOB,
    leased_until  INTEGER,
    report        TEXT NOT NULL DEFAULT '{}',
    PRIMARY KEY (tenant_id, datasource)
);
INSERT INTO datasource_states VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','shop',NULL,NULL,0,0,0,NULL,NULL,'{"state":"ready","to_embed":0,"embedded":0,"error":null,"warnings":[],"finished_at":"2026-12-20T05:55:10.535327Z"}');
CREATE TABLE code_files (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    path       TEXT NOT NULL,
    content    TEXT NOT NULL,
    PRIMARY KEY (tenant_id, datasource, path),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);
CREATE TABLE vectors (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    hash       BLOB NOT NULL,
    vector     BLOB NOT NULL,
    PRIMARY KEY (tenant_id, datasource, hash),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);
CREATE TABLE cached_answers (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    key        TEXT NOT NULL,
    chat_id    BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, datasource, key)
);
INSERT INTO cached_answers VALUES(X'01a29204ae2b772f9be7a4e8e25ee0dc','shop','XrDIIRnRiTRNf+mSLvw/P0cJqtQUR/CShncHX5cpxwA=',X'01a29204b043745f92960a0a44d14dd0','{"text":"Seven","query":{"run_id":"run_01a29204b089728e9de6635375ac7f64","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"sources":[{"source":"schema","name":"main.orders","line":null}]}}',1797746170636906);
CREATE INDEX api_keys_by_tenant ON api_keys (tenant_id, id);
CREATE INDEX chats_by_tenant ON chats (tenant_id, id);
CREATE INDEX chats_by_user ON chats (tenant_id, end_user, id) WHERE end_user IS NOT NULL;
CREATE UNIQUE INDEX messages_by_idempotency_key ON messages (chat_id, idempotency_key)
    WHERE idempotency_key IS NOT NULL;
CREATE INDEX asks_runnable ON asks (run_at, id) WHERE run_at IS NOT NULL;
CREATE INDEX asks_by_worker ON asks (worker_id) WHERE worker_id IS NOT NULL;
CREATE INDEX asks_expiring ON asks (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX files_by_tenant ON files (tenant_id, id);
CREATE INDEX files_unfinished ON files (created_at) WHERE size IS NULL;
CREATE INDEX chat_files_by_file ON chat_files (file_id);
CREATE INDEX ledger_by_day ON ledger (tenant_id, day);
CREATE INDEX batches_by_tenant ON batches (tenant_id, id);
CREATE INDEX batches_active ON batches (id) WHERE status = 'running' OR open_tasks > 0;
CREATE INDEX batches_hidden ON batches (created_at) WHERE status IS NULL;
CREATE INDEX chats_of_tasks ON chats (id) WHERE kind = 'task';
CREATE INDEX asks_by_batch ON asks (batch_id, finished_at) WHERE batch_id IS NOT NULL;
CREATE INDEX asks_by_tenant ON asks (tenant_id, id) WHERE task IS NULL;
CREATE INDEX asks_by_status ON asks (tenant_id, status, id) WHERE task IS NULL;
CREATE INDEX ledger_by_batch ON ledger (batch_id) WHERE batch_id IS NOT NULL;
CREATE INDEX runs_by_datasource ON runs (tenant_id, datasource, id);
CREATE INDEX runs_by_message ON runs (message_id) WHERE message_id IS NOT NULL;
CREATE INDEX runs_that_write ON runs (ask_id) WHERE writes;
CREATE INDEX runs_unfinished ON runs (created_at) WHERE outcome IN ('pending', 'running');
CREATE INDEX run_results_by_chat ON run_results (chat_id, created_at);
CREATE INDEX datasources_to_index ON datasource_states (requested_at) WHERE requested_at IS NOT NULL;
CREATE INDEX cached_answers_by_chat ON cached_answers (chat_id);
CREATE INDEX chats_ephemeral ON chats (id) WHERE kind = 'ephemeral';
CREATE INDEX files_by_batch ON files (batch_id) WHERE batch_id IS NOT NULL;
COMMIT;
