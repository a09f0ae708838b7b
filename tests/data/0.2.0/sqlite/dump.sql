PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE askd_migrations (
             version BIGINT PRIMARY KEY, description TEXT NOT NULL,
             installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
             success BOOLEAN NOT NULL, checksum BLOB NOT NULL, execution_time BIGINT NOT NULL);
INSERT INTO askd_migrations VALUES(1,'chats','2026-12-25 06:11:35',1,X'91ad6c461b0c0cc10279b98124a175935450c18c2e458b69cfcfd2b13915d680d7aee6d7812a05c7d95e99ba2340797b',0);
INSERT INTO askd_migrations VALUES(2,'conversations','2026-12-25 06:11:35',1,X'3698e864a880e69e6dbfde870655eafe6380ea1a094a496bf37ba9bb8811b5d84553a97e67ef6c4a5ba173b5ecf41076',0);
INSERT INTO askd_migrations VALUES(3,'batches','2026-12-25 06:11:35',1,X'188ea64789f5bb9bc9643959876562557ad605f7fae01834b144452f306046818d87211a77563aec0ea14726299a160d',0);
INSERT INTO askd_migrations VALUES(4,'datasources','2026-12-25 06:11:35',1,X'38d5e336991b2fc7e7b5537452746f61c44bc0fa7d936db978b4cb619c2ceb4cdd6e5ce64a2414fb232c7630c604ad79',0);
INSERT INTO askd_migrations VALUES(5,'completions','2026-12-25 06:11:35',1,X'd22943137a76cff6e78bae71d5cae4d043d61841d588f0c2ca68c169caef6756d526f0da94381eccc90513227b11ba92',0);
CREATE TABLE askd_compatibility (
             version BIGINT PRIMARY KEY, checksum BLOB NOT NULL, runs_beside TEXT NOT NULL);
INSERT INTO askd_compatibility VALUES(6,X'9e3492ba723a0a6dd82b605bfd7aac667eb0038d48c1f6366206fc8291156d1acd91cace892da213bdc1f6f50d61b9a2','0.1.0');
INSERT INTO askd_compatibility VALUES(7,X'79581f992c31dade08d1bd2a2498c25dbca05b6737d38d008dca2ab1dcf54219b9d6a81e63b5285195287de14a20f491','0.1.0');
INSERT INTO askd_compatibility VALUES(8,X'75ca372d19a7e4b26a13a2bf02b088bb127274b48e426a90a9af126e367f015393db26da713f3f85a9f27302ba7f2295','0.1.0');
INSERT INTO askd_compatibility VALUES(9,X'c0550992368837a2691b633b848cb5574359ab2d1f8d4c66c699a8893c98f4fd50ca2c156136f508f47483c7b6cb802a','0.1.0');
INSERT INTO askd_compatibility VALUES(10,X'717eea8399af095fffda1bf73ddf2fec3bf64e9f920578d2bd49ae8caa8b895d761529fe19e49fde059ab5c355c20da5','0.1.0');
INSERT INTO askd_compatibility VALUES(11,X'da45f6ed54b63b4d4a966c8dd13d1142fb06a1dbfd35b32ff4af965c4206cd1fc49834cbd3133e2f82859ea349982a8d','0.1.0');
INSERT INTO askd_compatibility VALUES(12,X'c4d351e4629261acb8933e3620ad2cca299955fd564a9061667d89020040d4252ff27660c9469793b929d1b233c34c1e','0.1.0');
INSERT INTO askd_compatibility VALUES(13,X'd767c2cb2a23d6c5879b3548f03cdea235eda4f0d6e8d483d9992f5fdff1bc34ba79788fafa0ab5ad6999eb6b5e685d3','0.1.0');
CREATE TABLE meta (
    name  TEXT NOT NULL PRIMARY KEY,
    value TEXT NOT NULL
);
INSERT INTO meta VALUES('key_check','Pg4L5Pd8Y6mderNJmGxEtDvUbI8jrtBsURtugZ8bHdUdWQ2hiTMnlQ==');
INSERT INTO meta VALUES('first_start','79dc25727136a675105e014f98306229');
CREATE TABLE tenants (
    id         BLOB NOT NULL PRIMARY KEY,
    name       TEXT UNIQUE,
    settings   TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
);
INSERT INTO tenants VALUES(X'01a2abd3852175bdb378fcf6e7e303c8','default','{"name":"default","limits":{},"trusted":true,"server_providers":true,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}',1798179095841545,1798179095841545);
INSERT INTO tenants VALUES(X'01a2abd385e3766caa7976a1fac1b21b','tenant-f351f6b8db49f7a9','{"name":"tenant-f351f6b8db49f7a9","limits":{},"trusted":true,"server_providers":false,"allowed_origins":[],"retention_days":null,"user_writes_per_minute":60}',1798179096035262,1798179096035262);
CREATE TABLE api_keys (
    id         BLOB NOT NULL PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    hash       BLOB NOT NULL UNIQUE,
    name       TEXT,
    created_at INTEGER NOT NULL
);
INSERT INTO api_keys VALUES(X'01a2abd385227171afbc861c6020b9ff',X'01a2abd3852175bdb378fcf6e7e303c8',X'69c17e20842eb709d570847a61d8ad4fc608f2adbe7c5d2148f61cb8e137a821',NULL,1798179095842062);
INSERT INTO api_keys VALUES(X'01a2abd385e3766caa7976a239929aa9',X'01a2abd385e3766caa7976a1fac1b21b',X'e56040bf7ef49fb15ae84a7bec7cd3c16d112bd27dece8c25745bc108c1ed94c',NULL,1798179096035615);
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
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','provider','main','{"kind":"openai_compatible","base_url":"http://provider.invalid","default_model":"scripted","limits":{},"timeouts":{"connect_seconds":10.0,"first_chunk_seconds":300.0,"idle_seconds":120.0,"total_seconds":1800.0},"stream":null,"models":{"scripted":{"name":null,"context_window":null,"max_output_tokens":null,"capabilities":null,"prices":{"input":1000.0,"output":2000.0,"cached_input":100.0,"cache_write":null},"stream":null}},"region":null}',X'16228db69b2f8cf67177b1d0031b2f561e4ac5c83cb0553ac68ee9106ea186630bf77bf44f190108435467141f53014d31ac67227ce0cf291a88de88362c43736e0d174c5bc8c1af4dcb2361',1798179096042057,1798179096754098);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','tool','hook','{"description":"Signed","parameters":{"type":"object","properties":{}},"url":"http://provider.invalid","approval":null,"timeout_seconds":null,"approval_timeout_seconds":null}',X'741f45553edc245c7b4f58b8dfba39f32c5a5ce049f865bdaa60772e13adfd921a752026433674c223e2cc7050647d1e582f0da05401cec403454274f92c65d027c46b53959ee10d9deab5d7fa4fcdd04f50418997bc12f597d085d306c0024be314baa9f2e67b',1798179096074462,1798179096074462);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','assistant','helper','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":["current_time"],"datasource":null,"instructions":"Be brief"}',NULL,1798179096082512,1798179096082512);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','datasource','shop','{"mode":"read_only","end_users":false,"max_rows":500,"statement_timeout_seconds":30.0,"instructions":null,"context":"A shop","default_filters":{},"hidden":[],"unhidden":[],"functions":[],"models":{"sql":null,"answer":null,"embedding":null,"judge":null},"aliases":{},"scopes":{},"time_zone":"UTC","code_paths":[],"code_files":[],"app_url":null,"grammar":false,"retrieval":{"chunk_size":1000,"chunk_overlap":150,"k":5,"max_tables":10,"min_cosine":0.6,"weights":{"schema":1.3,"context":1.2,"code":1.1},"history_turns":6},"cache_seconds":60,"examples":[],"open_in_url":null}',X'eba09fcc89f3e92e26561df302e796f7740220608221771e32ec4ea0a63efded46e9e3035fd4ec0e3717f295088f2c0cd65aa5e0ab1dbcc5787203d9d2d4c6b0b43e97614bd4b03f6c671faf27e21716bf83e926e915f3a7c8a430e5453d',1798179096343767,1798179096343767);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','MCP server','shop','{"url":"http://provider.invalid","tools":null,"approval":null,"timeout_seconds":null}',X'0af53cf24e6c980c21ad97f74adde5ee20b26ecebff1f08e310a469ebb82eedfaca298b3300f7afc4fd502a02707a1639d4d83e74eae0295103b06446fc4b199eff64e6780bf79b8a4781cbb97eb291356acc06437b1c5740f00a1',1798179096761293,1798179096761293);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','webhook','main','{"url":"http://provider.invalid","events":["ask.waiting"]}',X'a7faaa4c52a101cfc939161389dd0d056e66fd80e7d922fa636676a3af499109084b949ac2e7203dac69727725b783b59e5971a33a468766763411e1bcf42d5eb5da19310dfb8742277d9e1076560e2248ddda4d5b339a6ec310910a277f485e59ae8de2911560',1798179096764252,1798179096764252);
INSERT INTO definitions VALUES(X'01a2abd385e3766caa7976a1fac1b21b','assistant','open','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null,"schema":{"type":"object"},"instructions":null,"public":{"daily_budget_usd":5.0,"monthly_budget_usd":null,"new_visitors_per_minute":60}}',NULL,1798179096772656,1798179096772656);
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
INSERT INTO chats VALUES(X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd385e3766caa7976a1fac1b21b','ada','Grüße','{"a":1}','helper','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}',13,12,2,3,1,155,NULL,1798179096090901,1798179096825001,'listed');
INSERT INTO chats VALUES(X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd385e3766caa7976a1fac1b21b',NULL,NULL,'{}',NULL,'{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}',9,7,2,1,0,8,NULL,1798179096175758,1798179096219048,'listed');
INSERT INTO chats VALUES(X'01a2abd3869f75f9a9486dbfcaad99bf',X'01a2abd385e3766caa7976a1fac1b21b',NULL,NULL,'{}',NULL,'{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null}',4,4,1,1,0,2,NULL,1798179096223412,1798179096239544,'unlisted');
INSERT INTO chats VALUES(X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd385e3766caa7976a1fac1b21b',NULL,NULL,'{}',NULL,'{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":"shop"}',13,12,1,3,0,607,NULL,1798179096350681,1798179096483235,'listed');
INSERT INTO chats VALUES(X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd385e3766caa7976a1fac1b21b','ada','Grüße','{"a":1}','helper','{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null}',1,1,1,3,0,145,NULL,1798179096804566,1798179096805516,'listed');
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
INSERT INTO messages VALUES(X'01a2abd3862f7741b699c301c5bac45b',X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c3020ba90fd9',1,0,'user','complete','When?',NULL,'{"attachments":[{"id":"file_01a2abd38620721a9af60ba12a08150c","filename":"a.txt","content_type":"text/plain","size":8}]}',NULL,NULL,1,1798179096111939,NULL);
INSERT INTO messages VALUES(X'01a2abd386427714b5836e3690d84a76',X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c3020ba90fd9',1,1,'assistant','complete','',NULL,'{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,4,1798179096130859,'{"provider":"main","model":"scripted","items":[]}');
INSERT INTO messages VALUES(X'01a2abd3864f7388a9c5612bd5452624',X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c3020ba90fd9',1,2,'tool','complete','Friday, 2026-12-25 06:11:36 UTC',NULL,'{"tool_call_id":"a","is_error":false}',NULL,NULL,6,1798179096143761,NULL);
INSERT INTO messages VALUES(X'01a2abd3866274c08d8cb96c6c962cd1',X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c3020ba90fd9',1,3,'assistant','complete','{"now": true}',NULL,'{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,10,1798179096162641,NULL);
INSERT INTO messages VALUES(X'01a2abd386747230a833bb3ecf015e6b',X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd386747230a833bb3fc5275075',1,0,'user','complete','Q',NULL,'{}',NULL,NULL,1,1798179096180878,NULL);
INSERT INTO messages VALUES(X'01a2abd3867f71ab9cb1e98c8179e2dd',X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd386747230a833bb3fc5275075',1,1,'assistant','cancelled','Hel',NULL,'{"finish_reason":"cancelled","provider":"main","model":"scripted-1","usage":{"input_tokens":1,"output_tokens":1,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":true}}',NULL,NULL,4,1798179096191085,NULL);
INSERT INTO messages VALUES(X'01a2abd3868e72a4b26a0469d436290e',X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd3868e72a4b26a046a2177388e',2,0,'user','complete','Fail',NULL,'{}',NULL,NULL,5,1798179096206525,NULL);
INSERT INTO messages VALUES(X'01a2abd3869f75f9a9486dc0fa56b03c',X'01a2abd3869f75f9a9486dbfcaad99bf',X'01a2abd3869f75f9a9486dc1fbc80fd6',1,0,'user','complete','Q',NULL,'{}',NULL,NULL,1,1798179096223432,NULL);
INSERT INTO messages VALUES(X'01a2abd386a971a18cba0840d977176c',X'01a2abd3869f75f9a9486dbfcaad99bf',X'01a2abd3869f75f9a9486dc1fbc80fd6',1,1,'assistant','complete','A',NULL,'{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,4,1798179096233665,NULL);
INSERT INTO messages VALUES(X'01a2abd38727750ba4867a8596d350fe',X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe',1,0,'user','complete','Which orders?',NULL,'{}',NULL,NULL,1,1798179096359888,NULL);
INSERT INTO messages VALUES(X'01a2abd38757767681badcb0b75a2e81',X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe',1,1,'assistant','complete','',NULL,'{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"execute_query","arguments":{"sql":"SELECT id FROM orders"}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,6,1798179096407173,'{"provider":"main","model":"scripted","items":[]}');
INSERT INTO messages VALUES(X'01a2abd387837799b89cdf742f3b58f8',X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe',1,2,'tool','complete','{"run_id":"run_01a2abd3875970e1bf59a3f61fb794e0","columns":["id"],"rows":[[7]],"row_count":1}',NULL,'{"tool_call_id":"a","is_error":false,"query":{"run_id":"run_01a2abd3875970e1bf59a3f61fb794e0","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null}}',NULL,NULL,8,1798179096451929,NULL);
INSERT INTO messages VALUES(X'01a2abd387987392944a3289f2cdf9f3',X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe',1,3,'assistant','complete','Seven',NULL,'{"finish_reason":"stop","provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"query":{"run_id":"run_01a2abd3875970e1bf59a3f61fb794e0","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"planned_in_one_call":false,"sources":[{"source":"schema","name":"main.orders","line":null}]}}',NULL,NULL,12,1798179096472260,NULL);
INSERT INTO messages VALUES(X'01a2abd388e47306bac52690196170ad',X'01a2abd388e47306bac5268fa1d3a079',NULL,1,0,'user','complete','When?',NULL,'{"attachments":[{"id":"file_01a2abd38620721a9af60ba12a08150c","filename":"a.txt","content_type":"text/plain","size":8}]}',NULL,NULL,1,1798179096111939,NULL);
INSERT INTO messages VALUES(X'01a2abd388e47306bac5269180795723',X'01a2abd388e47306bac5268fa1d3a079',NULL,1,1,'assistant','complete','',NULL,'{"finish_reason":"tool_calls","tool_calls":[{"id":"a","name":"current_time","arguments":{}}],"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,1,1798179096130859,'{"provider":"main","model":"scripted","items":[]}');
INSERT INTO messages VALUES(X'01a2abd388e573e9a3a164b3f420b612',X'01a2abd388e47306bac5268fa1d3a079',NULL,1,2,'tool','complete','Friday, 2026-12-25 06:11:36 UTC',NULL,'{"tool_call_id":"a","is_error":false}',NULL,NULL,1,1798179096143761,NULL);
INSERT INTO messages VALUES(X'01a2abd388e573e9a3a164b43ef249fe',X'01a2abd388e47306bac5268fa1d3a079',NULL,1,3,'assistant','complete','{"now": true}',NULL,'{"finish_reason":"stop","output":{"now":true},"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false}}',NULL,NULL,1,1798179096162641,NULL);
INSERT INTO messages VALUES(X'01a2abd388ee7267bb2dcaa0b7dc9fd0',X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd388ee7267bb2dcaa1e8529940',2,0,'user','complete','Unfinished',NULL,'{}',NULL,NULL,11,1798179096814244,NULL);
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
INSERT INTO asks VALUES(X'01a2abd3862f7741b699c3020ba90fd9',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3861a7646be42882c6ffb3eee',1,8,'completed',1,NULL,X'01a2abd3866274c08d8cb96c6c962cd1','main',260,NULL,NULL,NULL,0,10,1798179096111939,1798179096166591,'{"type":"object"}','{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a2abd386747230a833bb3fc5275075',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3866f75ecacd0e95d5804da89',1,3,'cancelled',1,NULL,X'01a2abd3867f71ab9cb1e98c8179e2dd','main',257,NULL,NULL,NULL,1,4,1798179096180878,1798179096196568,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a2abd3868e72a4b26a046a2177388e',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3866f75ecacd0e95d5804da89',2,3,'failed',1,'{"code":"provider_auth","message":"the provider answered 401: No"}',NULL,'main',258,NULL,NULL,NULL,0,7,1798179096206525,1798179096218957,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a2abd3869f75f9a9486dc1fbc80fd6',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3869f75f9a9486dbfcaad99bf',1,3,'completed',1,NULL,X'01a2abd386a971a18cba0840d977176c','main',257,NULL,NULL,NULL,0,4,1798179096223550,1798179096239458,NULL,'{}',NULL,NULL,NULL,'{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":{"model":"main/m","instructions":null,"previous_response_id":null,"user":null,"store":true,"background":false,"truncation":"disabled","temperature":1.0,"top_p":1.0,"presence_penalty":0.0,"frequency_penalty":0.0,"top_logprobs":0,"max_output_tokens":null,"max_tool_calls":null,"tool_choice":"auto","parallel_tool_calls":true,"safety_identifier":null,"prompt_cache_key":null,"tools":[],"reasoning":{"effort":null,"summary":null},"text":{"format":{"type":"text"},"verbosity":"medium"},"service_tier":"default","metadata":{},"conversation":null}}');
INSERT INTO asks VALUES(X'01a2abd38727750ba4867a86f7f65ebe',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3871e76819a793fafdf87e09c',1,10,'completed',1,NULL,X'01a2abd387987392944a3289f2cdf9f3','main',260,NULL,NULL,NULL,0,12,1798179096359888,1798179096483143,NULL,'{}',NULL,NULL,NULL,NULL);
INSERT INTO asks VALUES(X'01a2abd388ee7267bb2dcaa1e8529940',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3861a7646be42882c6ffb3eee',2,2,'running',1,NULL,NULL,'main',297,NULL,X'01a2abd388f770bfa1f4e412fb147ec3',X'01a2abd385157437870243919c757fd2',0,12,1798179096814244,NULL,NULL,'{}',NULL,NULL,NULL,NULL);
CREATE TABLE workers (
    id         BLOB NOT NULL PRIMARY KEY,
    is_sole    INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
, slots INTEGER);
INSERT INTO workers VALUES(X'01a2abd385157437870243919c757fd2',1,1798179098867481,9900);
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
, purpose TEXT, batch_id BLOB, location TEXT);
INSERT INTO files VALUES(X'01a2abd38620721a9af60ba12a08150c',X'01a2abd385e3766caa7976a1fac1b21b',NULL,'a.txt','text/plain',8,1798179096096167,NULL,NULL,NULL);
INSERT INTO files VALUES(X'01a2abd387a7724b8a065647d2771083',X'01a2abd385e3766caa7976a1fac1b21b',NULL,'a.jsonl','application/jsonl',115,1798179096487489,NULL,NULL,NULL);
INSERT INTO files VALUES(X'01a2abd3893475d0b9a4d3d00d2889cb',X'01a2abd385e3766caa7976a1fac1b21b',NULL,'batch_01a2abd3883472189a883ef971c74e97_output.jsonl','application/jsonl',597,1798179096884789,'batch_output',NULL,NULL);
CREATE TABLE chat_files (
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    file_id BLOB NOT NULL,
    PRIMARY KEY (chat_id, file_id)
);
INSERT INTO chat_files VALUES(X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd38620721a9af60ba12a08150c');
INSERT INTO chat_files VALUES(X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd38620721a9af60ba12a08150c');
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
, batch_id BLOB, cache_write_tokens INTEGER, cache_savings INTEGER, attempt INTEGER, worker_id BLOB, times TEXT, error TEXT);
INSERT INTO ledger VALUES(X'01a2abd38638729e904bd37213a994c6',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3862f7741b699c3020ba90fd9','ada','main','scripted','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096133812,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.127904Z","first_chunk_at":"2026-12-25T06:11:36.130753Z","finished_at":"2026-12-25T06:11:36.132861Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd3865a7130965ed815c026288d',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3862f7741b699c3020ba90fd9','ada','main','scripted','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096166558,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.160345Z","first_chunk_at":"2026-12-25T06:11:36.162535Z","finished_at":"2026-12-25T06:11:36.165797Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd386787005ae6cb3abde4c458c',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd386747230a833bb3fc5275075',NULL,'main','scripted','cancelled',1,1,0,0,1,NULL,'2026-12-25',1798179096196542,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.187783Z","first_chunk_at":"2026-12-25T06:11:36.191036Z","finished_at":"2026-12-25T06:11:36.195438Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd386907640b063a1af3119050b',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3868e72a4b26a046a2177388e',NULL,'main','scripted','provider_auth',0,0,0,0,0,NULL,'2026-12-25',1798179096218913,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.216403Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:36.218601Z"}','the provider answered 401: No');
INSERT INTO ledger VALUES(X'01a2abd386a475cdbc1315fe8bf24414',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3869f75f9a9486dc1fbc80fd6',NULL,'main','m','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096239425,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.232025Z","first_chunk_at":"2026-12-25T06:11:36.233583Z","finished_at":"2026-12-25T06:11:36.239111Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd387307494afdb2896896e2259',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd38727750ba4867a86f7f65ebe',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096410213,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.401970Z","first_chunk_at":"2026-12-25T06:11:36.407111Z","finished_at":"2026-12-25T06:11:36.409204Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd38787760ba3878f3bce20e19a',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd38727750ba4867a86f7f65ebe',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096483108,NULL,0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.468818Z","first_chunk_at":"2026-12-25T06:11:36.472197Z","finished_at":"2026-12-25T06:11:36.477939Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd387ba73c38d945c2c05052d35',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd387b877b6865d2b06dc8bfd4f',NULL,'main','scripted','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096515365,X'01a2abd387b277999596522758e8c8c8',0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.512249Z","first_chunk_at":"2026-12-25T06:11:36.514708Z","finished_at":"2026-12-25T06:11:36.515079Z"}',NULL);
INSERT INTO ledger VALUES(X'01a2abd3884171cbb6ddd336e57e1113',X'01a2abd385e3766caa7976a1fac1b21b',X'01a2abd3883974deb36d849c10870d3e',NULL,'main','m','completed',11,7,0,0,0,NULL,'2026-12-25',1798179096647712,X'01a2abd3883472189a883ef971c74e97',0,NULL,1,X'01a2abd385157437870243919c757fd2','{"started_at":"2026-12-25T06:11:36.644096Z","first_chunk_at":"2026-12-25T06:11:36.647031Z","finished_at":"2026-12-25T06:11:36.647427Z"}',NULL);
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
    finished_at     INTEGER, result_files TEXT, cut_off INTEGER NOT NULL DEFAULT 0,
    UNIQUE (tenant_id, idempotency_key)
);
INSERT INTO batches VALUES(X'01a2abd387b277999596522758e8c8c8',X'01a2abd385e3766caa7976a1fac1b21b','completed',NULL,'{"kind":"ask","assistant":null,"user":null,"settings":{"provider":null,"model":null,"assume_model_exists":null,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["custom_id","content"],"prompts":[{"name":null,"pieces":[["","content"]]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":null,"filename":null,"notes":[],"provider":"main","model":"scripted"}',1,1,0,1,0,0,NULL,NULL,1798179096498798,1798179096550518,NULL,0);
INSERT INTO batches VALUES(X'01a2abd3883472189a883ef971c74e97',X'01a2abd385e3766caa7976a1fac1b21b','completed',NULL,'{"kind":"ask","assistant":null,"user":null,"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"columns":["request"],"prompts":[{"name":null,"pieces":[]}],"schema":null,"concurrency":100,"dimensions":null,"requests_memo":{"input_file_id":"file_01a2abd387a7724b8a065647d2771083","endpoint":"/v1/chat/completions","completion_window":"24h","metadata":{}},"filename":null,"notes":[],"provider":null,"model":null}',1,1,0,1,0,0,NULL,NULL,1798179096628328,1798179096683485,'{"answers":"file_01a2abd3893475d0b9a4d3d00d2889cb","errors":null}',0);
CREATE TABLE batch_rows (
    batch_id  BLOB NOT NULL,
    number    INTEGER NOT NULL,
    custom_id TEXT,
    input     TEXT NOT NULL,
    PRIMARY KEY (batch_id, number)
);
INSERT INTO batch_rows VALUES(X'01a2abd387b277999596522758e8c8c8',0,'a','{"custom_id":"a","content":"Q"}');
INSERT INTO batch_rows VALUES(X'01a2abd3883472189a883ef971c74e97',0,'a','{"request":{"completion":{"user":null,"terms":{"settings":{"provider":"main","model":"m","assume_model_exists":true,"params":{},"fallbacks":null,"tools":null,"datasource":null},"instructions":null,"tools":[],"tool_use":{"choice":"auto","is_single":false,"strict":[]},"may_trim":false,"is_streamed":false,"memo":null},"schema":null,"messages":[{"role":"user","content":"Q","files":[],"tool_calls":[],"tool_call_id":null}]}},"memo":{"model":"main/m","encoding":null}}');
CREATE TABLE batch_results (
    batch_id BLOB NOT NULL,
    number   INTEGER NOT NULL,
    prompt   INTEGER NOT NULL,
    content  TEXT,
    error    TEXT, warnings TEXT,
    PRIMARY KEY (batch_id, number, prompt)
);
INSERT INTO batch_results VALUES(X'01a2abd387b277999596522758e8c8c8',0,0,'A',NULL,NULL);
INSERT INTO batch_results VALUES(X'01a2abd3883472189a883ef971c74e97',0,0,'{"content":"A","details":{"finish_reason":"stop","attachments":[],"tool_calls":[],"tool_call_id":null,"is_error":null,"output":null,"provider":"main","model":"scripted-1","usage":{"input_tokens":11,"output_tokens":7,"cached_tokens":0,"cache_write_tokens":0,"reasoning_tokens":0,"estimated":false},"cost_usd":null,"trimmed_turns":null}}',NULL,NULL);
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
INSERT INTO runs VALUES(X'01a2abd3875970e1bf59a3f61fb794e0',X'01a2abd385e3766caa7976a1fac1b21b','shop','model',NULL,NULL,X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe',NULL,'Which orders?','SELECT id FROM orders','SELECT id FROM `main`.`orders`',0,'ok',NULL,1,19,1798179096409886);
INSERT INTO runs VALUES(X'01a2abd388c9772ebef8c3a50412228b',X'01a2abd385e3766caa7976a1fac1b21b','shop','api',X'01a2abd385e3766caa7976a239929aa9',NULL,NULL,NULL,NULL,NULL,'SELECT id FROM orders','SELECT id FROM `main`.`orders`',0,'ok',NULL,1,11,1798179096777109);
CREATE TABLE run_results (
    run_id     BLOB NOT NULL PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    chat_id    BLOB REFERENCES chats ON DELETE CASCADE,
    body       TEXT NOT NULL,
    created_at INTEGER NOT NULL
);
INSERT INTO run_results VALUES(X'01a2abd3875970e1bf59a3f61fb794e0',X'01a2abd3871e76819a793fafdf87e09c','{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}',1798179096448464);
INSERT INTO run_results VALUES(X'01a2abd388c9772ebef8c3a50412228b',NULL,'{"columns":["id"],"rows":[[7]],"truncated":false,"affected_rows":null}',1798179096798757);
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
INSERT INTO datasource_states VALUES(X'01a2abd385e3766caa7976a1fac1b21b','shop',1798179096800003,NULL,0,0,0,NULL,NULL,'{"state":"ready","to_embed":0,"embedded":0,"error":null,"warnings":[],"finished_at":"2026-12-25T06:11:36.350978Z"}');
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
INSERT INTO cached_answers VALUES(X'01a2abd385e3766caa7976a1fac1b21b','shop','ZZuioDemDEzIbaXqPnm3xKboKJwhis/RhiUXDXIy/2s=YEOhsVGxy3huZAXA5yJQJUQLhWDfXi+cdcBtZsLyObU=',X'01a2abd3871e76819a793fafdf87e09c','{"text":"Seven","query":{"run_id":"run_01a2abd3875970e1bf59a3f61fb794e0","datasource":"shop","sql":"SELECT id FROM orders","columns":["id"],"preview":[[7]],"row_count":1,"truncated":false,"affected_rows":null},"trace":{"route":null,"path":"agent","fallback":null,"planned_in_one_call":false,"sources":[{"source":"schema","name":"main.orders","line":null}]}}',1798179156478035);
CREATE TABLE refusals (
    tenant_id  BLOB NOT NULL,
    -- A hash of the provider's address and the model.
    target     TEXT NOT NULL,
    refusal    TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, target, refusal)
);
CREATE TABLE search_entries (
    number  INTEGER PRIMARY KEY,
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    id      BLOB NOT NULL,
    UNIQUE (chat_id, id)
);
INSERT INTO search_entries VALUES(1,X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3861a7646be42882c6ffb3eee');
INSERT INTO search_entries VALUES(2,X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c301c5bac45b');
INSERT INTO search_entries VALUES(3,X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd386427714b5836e3690d84a76');
INSERT INTO search_entries VALUES(4,X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3866274c08d8cb96c6c962cd1');
INSERT INTO search_entries VALUES(5,X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd386747230a833bb3ecf015e6b');
INSERT INTO search_entries VALUES(6,X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd3867f71ab9cb1e98c8179e2dd');
INSERT INTO search_entries VALUES(7,X'01a2abd3866f75ecacd0e95d5804da89',X'01a2abd3868e72a4b26a0469d436290e');
INSERT INTO search_entries VALUES(8,X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a8596d350fe');
INSERT INTO search_entries VALUES(9,X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38757767681badcb0b75a2e81');
INSERT INTO search_entries VALUES(10,X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd387987392944a3289f2cdf9f3');
INSERT INTO search_entries VALUES(11,X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd388e47306bac5268fa1d3a079');
INSERT INTO search_entries VALUES(12,X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd388e47306bac52690196170ad');
INSERT INTO search_entries VALUES(13,X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd388e47306bac5269180795723');
INSERT INTO search_entries VALUES(14,X'01a2abd388e47306bac5268fa1d3a079',X'01a2abd388e573e9a3a164b43ef249fe');
INSERT INTO search_entries VALUES(15,X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd388ee7267bb2dcaa0b7dc9fd0');
PRAGMA writable_schema=ON;
INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql)VALUES('table','search_index','search_index',0,'CREATE VIRTUAL TABLE search_index USING fts5 (
    words, content = '''', contentless_delete = 1, detail = none, tokenize = ''ascii''
)');
CREATE TABLE IF NOT EXISTS 'search_index_data'(id INTEGER PRIMARY KEY, block BLOB);
INSERT INTO search_index_data VALUES(1,X'0f27');
INSERT INTO search_index_data VALUES(10,X'00000000ff000001010f0f000f0101010101000001020101020200000103010103030000010401010404000001050101050500000106010106060000010701010707000001080101080800000109010109090000010a01010a0a0000010b01010b0b0000010c01010c0c0000010d01010d0d0000010e01010e0e0000010f01010f0f000001');
INSERT INTO search_index_data VALUES(137438953473,X'000000350730677275737365010112c2a7386434336533386562323038633861390103106235623761643161393364343464376601040915');
INSERT INTO search_index_data VALUES(274877906945,X'0000003305307768656e020112c2a7386434336533386562323038633861390203106235623761643161393364343464376602040715');
INSERT INTO search_index_data VALUES(412316860417,X'0000002c1330c2a73864343365333865623230386338613903031062356237616431613933643434643766030415');
INSERT INTO search_index_data VALUES(549755813889,X'0000003904306e6f7704010474727565040112c2a738643433653338656232303863386139040310623562376164316139336434346437660404060715');
INSERT INTO search_index_data VALUES(687194767361,X'0000001d023071050112c2a738643433653338656232303863386139050404');
INSERT INTO search_index_data VALUES(824633720833,X'0000001f043068656c060112c2a738643433653338656232303863386139060406');
INSERT INTO search_index_data VALUES(962072674305,X'0000002005306661696c070112c2a738643433653338656232303863386139070407');
INSERT INTO search_index_data VALUES(1099511627777,X'0000002a07306f72646572730801057768696368080112c2a73864343365333865623230386338613908040908');
INSERT INTO search_index_data VALUES(1236950581249,X'000000191330c2a7386434336533386562323038633861390904');
INSERT INTO search_index_data VALUES(1374389534721,X'000000210630736576656e0a0112c2a7386434336533386562323038633861390a0408');
INSERT INTO search_index_data VALUES(1511828488193,X'0000003507306772757373650b0112c2a7386434336533386562323038633861390b0310623562376164316139336434346437660b040915');
INSERT INTO search_index_data VALUES(1649267441665,X'0000003305307768656e0c0112c2a7386434336533386562323038633861390c0310623562376164316139336434346437660c040715');
INSERT INTO search_index_data VALUES(1786706395137,X'0000002c1330c2a7386434336533386562323038633861390d0310623562376164316139336434346437660d0415');
INSERT INTO search_index_data VALUES(1924145348609,X'0000003904306e6f770e0104747275650e0112c2a7386434336533386562323038633861390e0310623562376164316139336434346437660e04060715');
INSERT INTO search_index_data VALUES(2061584302081,X'000000390b30756e66696e69736865640f0112c2a7386434336533386562323038633861390f0310623562376164316139336434346437660f040d15');
CREATE TABLE IF NOT EXISTS 'search_index_idx'(segid, term, pgno, PRIMARY KEY(segid, term)) WITHOUT ROWID;
INSERT INTO search_index_idx VALUES(1,X'',2);
INSERT INTO search_index_idx VALUES(2,X'',2);
INSERT INTO search_index_idx VALUES(3,X'',2);
INSERT INTO search_index_idx VALUES(4,X'',2);
INSERT INTO search_index_idx VALUES(5,X'',2);
INSERT INTO search_index_idx VALUES(6,X'',2);
INSERT INTO search_index_idx VALUES(7,X'',2);
INSERT INTO search_index_idx VALUES(8,X'',2);
INSERT INTO search_index_idx VALUES(9,X'',2);
INSERT INTO search_index_idx VALUES(10,X'',2);
INSERT INTO search_index_idx VALUES(11,X'',2);
INSERT INTO search_index_idx VALUES(12,X'',2);
INSERT INTO search_index_idx VALUES(13,X'',2);
INSERT INTO search_index_idx VALUES(14,X'',2);
INSERT INTO search_index_idx VALUES(15,X'',2);
CREATE TABLE IF NOT EXISTS 'search_index_docsize'(id INTEGER PRIMARY KEY, sz BLOB, origin INTEGER);
INSERT INTO search_index_docsize VALUES(1,X'03',1);
INSERT INTO search_index_docsize VALUES(2,X'03',2);
INSERT INTO search_index_docsize VALUES(3,X'02',3);
INSERT INTO search_index_docsize VALUES(4,X'04',4);
INSERT INTO search_index_docsize VALUES(5,X'02',5);
INSERT INTO search_index_docsize VALUES(6,X'02',6);
INSERT INTO search_index_docsize VALUES(7,X'02',7);
INSERT INTO search_index_docsize VALUES(8,X'03',8);
INSERT INTO search_index_docsize VALUES(9,X'01',9);
INSERT INTO search_index_docsize VALUES(10,X'02',10);
INSERT INTO search_index_docsize VALUES(11,X'03',11);
INSERT INTO search_index_docsize VALUES(12,X'03',12);
INSERT INTO search_index_docsize VALUES(13,X'02',13);
INSERT INTO search_index_docsize VALUES(14,X'04',14);
INSERT INTO search_index_docsize VALUES(15,X'03',15);
CREATE TABLE IF NOT EXISTS 'search_index_config'(k PRIMARY KEY, v) WITHOUT ROWID;
INSERT INTO search_index_config VALUES('version',4);
CREATE TABLE chat_aliases (
    tenant_id BLOB NOT NULL,
    alias     BLOB NOT NULL,
    chat_id   BLOB NOT NULL UNIQUE REFERENCES chats ON DELETE CASCADE,
    PRIMARY KEY (tenant_id, alias)
);
CREATE TABLE user_spending (
    tenant_id BLOB NOT NULL,
    end_user  TEXT NOT NULL,
    day       TEXT NOT NULL,
    shard     INTEGER NOT NULL,
    cost      INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, end_user, day, shard)
);
CREATE TABLE reservations (
    claim_id  BLOB PRIMARY KEY,
    tenant_id BLOB NOT NULL,
    ask_id    BLOB NOT NULL,
    end_user  TEXT,
    -- If the user is a visitor, the name under which its assistant's visitors spend together.
    visitors  TEXT,
    cost      INTEGER NOT NULL
);
CREATE TABLE erasures (
    tenant_id    BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    user_hash    BLOB NOT NULL,
    -- Null once the work is done.
    end_user     TEXT,
    requested_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, user_hash)
);
CREATE TABLE deliveries (
    id              BLOB PRIMARY KEY,
    tenant_id       BLOB NOT NULL,
    webhook         TEXT NOT NULL,
    event           TEXT NOT NULL,
    end_user        TEXT,
    body            TEXT NOT NULL,
    attempts        INTEGER NOT NULL DEFAULT 0,
    -- Null once it has been delivered or given up.
    next_attempt_at INTEGER,
    give_up_at      INTEGER NOT NULL,
    last_attempt_at INTEGER,
    response_status INTEGER,
    error           TEXT,
    created_at      INTEGER NOT NULL
);
CREATE TABLE tool_runs (
    chat_id BLOB NOT NULL REFERENCES chats ON DELETE CASCADE,
    ask_id  BLOB NOT NULL,
    body    TEXT NOT NULL
);
INSERT INTO tool_runs VALUES(X'01a2abd3861a7646be42882c6ffb3eee',X'01a2abd3862f7741b699c3020ba90fd9','{"attempt":1,"provider":null,"model":null,"tool":"current_time","worker":"worker_01a2abd385157437870243919c757fd2","started_at":"2026-12-25T06:11:36.136Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:36.143685Z","usage":null,"cost_usd":null,"error":null}');
INSERT INTO tool_runs VALUES(X'01a2abd3871e76819a793fafdf87e09c',X'01a2abd38727750ba4867a86f7f65ebe','{"attempt":1,"provider":null,"model":null,"tool":"execute_query","worker":"worker_01a2abd385157437870243919c757fd2","started_at":"2026-12-25T06:11:36.415Z","first_chunk_at":null,"finished_at":"2026-12-25T06:11:36.451799Z","usage":null,"cost_usd":null,"error":null}');
CREATE TABLE schema_baselines (
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    body       TEXT NOT NULL,
    PRIMARY KEY (tenant_id, datasource),
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);
INSERT INTO schema_baselines VALUES(X'01a2abd385e3766caa7976a1fac1b21b','shop','{"tables":[{"schema":"main","name":"orders","is_view":false,"columns":[]}]}');
CREATE TABLE checked_examples (
    id         BLOB PRIMARY KEY,
    tenant_id  BLOB NOT NULL,
    datasource TEXT NOT NULL,
    question   TEXT NOT NULL,
    statement  TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    FOREIGN KEY (tenant_id, datasource) REFERENCES datasource_states ON DELETE CASCADE
);
INSERT INTO checked_examples VALUES(X'01a2abd388e070eca5102c961935ac4a',X'01a2abd385e3766caa7976a1fac1b21b','shop','Which orders?','SELECT id FROM orders',1798179096800435);
CREATE TABLE provider_tests (
    tenant_id BLOB NOT NULL REFERENCES tenants ON DELETE CASCADE,
    provider  TEXT NOT NULL,
    error     TEXT,
    tested_at INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, provider)
);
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
CREATE TRIGGER search_entry_deleted AFTER DELETE ON search_entries BEGIN
    DELETE FROM search_index WHERE rowid = OLD.number;
END;
CREATE VIEW search_input AS SELECT chat_id, id, NULL AS words FROM search_entries;
CREATE TRIGGER search_input_given INSTEAD OF INSERT ON search_input BEGIN
    DELETE FROM search_entries WHERE chat_id = NEW.chat_id AND id = NEW.id;
    INSERT INTO search_entries (chat_id, id) VALUES (NEW.chat_id, NEW.id);
    INSERT INTO search_index (rowid, words) VALUES (last_insert_rowid(), NEW.words);
END;
CREATE INDEX reservations_by_user ON reservations (tenant_id, end_user);
CREATE INDEX ledger_by_user ON ledger (tenant_id, end_user) WHERE end_user IS NOT NULL;
CREATE INDEX files_by_user ON files (tenant_id, end_user, id) WHERE end_user IS NOT NULL;
CREATE INDEX deliveries_by_webhook ON deliveries (tenant_id, webhook, id);
CREATE INDEX deliveries_pending ON deliveries (tenant_id, webhook, next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX definitions_of_webhooks ON definitions (tenant_id, name) WHERE collection = 'webhook';
CREATE INDEX ledger_by_ask ON ledger (tenant_id, ask_id);
CREATE INDEX ledger_of_failures ON ledger (id) WHERE outcome NOT IN ('completed', 'cancelled', 'interrupted');
CREATE INDEX tool_runs_by_ask ON tool_runs (chat_id, ask_id);
CREATE INDEX asks_with_errors ON asks (tenant_id, id) WHERE error IS NOT NULL AND task IS NULL;
CREATE INDEX asks_by_provider ON asks (tenant_id, replace(provider, 'server:', ''), id) WHERE task IS NULL;
CREATE INDEX checked_examples_by_datasource ON checked_examples (tenant_id, datasource, id);
PRAGMA writable_schema=OFF;
COMMIT;
