PRAGMA application_id = 1667788129;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE accounts (key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, hash TEXT NOT NULL);
INSERT INTO "accounts" VALUES('ann','ann','operator','$argon2id$v=19$m=65536,t=3,p=4$ieTfkyi3aHfoHgffZ/kgxg$xIqZAX9rIjI+TnZ0tmum/+pQTeeGiRLllcq5HzQGhYU');
CREATE TABLE logins (
        token_hash TEXT PRIMARY KEY, account TEXT, link_hash TEXT,
        began_at REAL NOT NULL, used_at REAL NOT NULL);
COMMIT;
