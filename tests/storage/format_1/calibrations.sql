BEGIN TRANSACTION;
CREATE TABLE records (section TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (section, key));
INSERT INTO "records" VALUES('last','d','{"ts":"2026-12-20T09:22:35.806Z","id":null,"target":"correction_offset","status":"ok","value":{"point":"level","captured":[]},"before":{"pairs":[]},"after":{"pairs":[[10,10.3]]},"args":{"point":"level","actual":10.3,"measured":10},"source":"cli"}');
INSERT INTO "records" VALUES('points','d','{"level":{"correction":{"definition":"1 holding 0 0 uint16 ABCD None 1/10 0 None None","pairs":[["10","103/10"]]}},"flow":{"captures":{"definition":"1 holding 0 1 uint16 ABCD None 1 0 None None","pairs":[["5","6"]]}}}');
COMMIT;
PRAGMA user_version = 1;
