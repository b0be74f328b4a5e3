BEGIN TRANSACTION;
CREATE TABLE records (section TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (section, key));
INSERT INTO "records" VALUES('seq','d','41');
INSERT INTO "records" VALUES('retained','devices','["modbus/d/meta"]');
COMMIT;
PRAGMA user_version = 1;
