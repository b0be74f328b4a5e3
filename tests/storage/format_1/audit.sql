BEGIN TRANSACTION;
CREATE TABLE entries (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, device TEXT NOT NULL, target TEXT NOT NULL,
    kind TEXT NOT NULL, source TEXT NOT NULL, id TEXT, arguments TEXT, before TEXT, after TEXT,
    status TEXT NOT NULL, result TEXT
);
INSERT INTO "entries" VALUES(1,1.79775855579087233543e+09,'d','correction_offset','run','cli','null','{"point":"level","measured":10,"actual":"10.3"}','{"pairs":[]}','{"pairs":[[10,10.3]]}','ok','{"ts":"2026-12-20T09:22:35.808Z","id":null,"target":"correction_offset","status":"ok","value":{"point":"level","captured":[]},"before":{"pairs":[]},"after":{"pairs":[[10,10.3]]}}');
INSERT INTO "entries" VALUES(2,1.7977585558094921112e+09,'d','correction_capture','run','cli','null','{"point":"flow","measured":5,"actual":6}','{"pairs":[]}','{"pairs":[]}','ok','{"ts":"2026-12-20T09:22:35.811Z","id":null,"target":"correction_capture","status":"ok","value":{"point":"flow","captured":[[5,6]]},"before":{"pairs":[]},"after":{"pairs":[]}}');
CREATE INDEX entries_by_refusal ON entries (status = 'rejected', number)
;
COMMIT;
PRAGMA user_version = 1;
