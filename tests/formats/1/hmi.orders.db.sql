PRAGMA application_id = 1667788143;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE books (
        id INTEGER PRIMARY KEY AUTOINCREMENT, state TEXT NOT NULL, sent_by TEXT NOT NULL,
        sent_s REAL NOT NULL, as_of_s REAL, why TEXT, settled_by TEXT, settled_s REAL,
        summary TEXT NOT NULL, content TEXT);
INSERT INTO "books" VALUES(1,'accepted','erp',1799022600.0,1799022600.0,NULL,'erp',1799022600.0,'{"orders": 3, "has_stock": true, "read": ["orders.csv: 3 open orders, with 370 pieces (Bracket 220; Hinge 150).", "  Columns read: A \"Order\" (order), B \"Part\" (part), C \"Due date\" (due date), D \"Quantity\" (quantity ordered).", "  orders.csv: read as UTF-8.", "stock.csv: 1 row, with 30 pieces on hand (Bracket 30).", "  Columns read: A \"Part\" (part), B \"On hand\" (pieces on hand).", "  stock.csv: read as UTF-8."], "changes": ["Orders: 3 new, 0 with another date or quantity, and 0 no longer listed.", "Pieces on order beyond the stock: from 0 to 340.", "By part: Bracket from 0 to 190; Hinge from 0 to 150."]}','{"orders":[{"number":"A1","part":"Bracket","due":"2027-01-04T14:00:01","quantity":120,"received":null,"priority":null},{"number":"A2","part":"Hinge","due":"2027-01-04T18:00:01","quantity":150,"received":null,"priority":null},{"number":"A3","part":"Bracket","due":"2027-01-04T23:00:01","quantity":100,"received":null,"priority":null}],"stock":{"Bracket":30}}');
CREATE TABLE movements (
        name TEXT NOT NULL, operation TEXT NOT NULL, from_s REAL NOT NULL, to_s REAL NOT NULL,
        pieces REAL NOT NULL, shadow_of TEXT);
INSERT INTO "movements" VALUES('Bracket','Bracket.2',1799044200.0,1799046000.0,17.0,NULL);
INSERT INTO "movements" VALUES('Bracket','Bracket.2',1799046000.0,1799047800.0,36.0,NULL);
INSERT INTO "movements" VALUES('Bracket','Bracket.2',1799047800.0,1799049600.0,36.0,NULL);
INSERT INTO "movements" VALUES('Bracket','Bracket.2',1799049600.0,1799051400.0,1.0,NULL);
CREATE TABLE notes (key TEXT PRIMARY KEY, content TEXT NOT NULL);
INSERT INTO "notes" VALUES('shares','[[["Bracket",1],{"Bracket.1":1.0}],[["Bracket",2],{"Bracket.2":1.0}],[["Hinge",1],{"Hinge.1":1.0}],[["Hinge",2],{"Hinge.2":1.0}]]');
INSERT INTO "notes" VALUES('claims','{"Press":{"totals":{"Hinge.1":150,"Bracket.1":190},"tools":[],"is_whole":true,"absent_by":null},"Weld":{"totals":{"Bracket.2":190,"Hinge.2":150},"tools":[],"is_whole":true,"absent_by":null}}');
INSERT INTO "notes" VALUES('tally','{"machines":{"Press":{"basis":0,"epoch":"16a77e22c5907db9","last_record":26,"at_s":1799051400.0,"made":{"Bracket.1":90,"Hinge.1":150},"is_shadow":false,"set_up_for":"Hinge.1","running":null},"Weld":{"basis":0,"epoch":"10ddcd150f1e67b8","last_record":15,"at_s":1799051400.0,"made":{"Bracket.2":90,"Hinge.2":0},"is_shadow":false,"set_up_for":"Bracket.2","running":null}},"waiting":{"Bracket.2":0.0,"Hinge.2":150.0},"counts":{}}');
CREATE INDEX movements_to ON movements (to_s);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('books',1);
COMMIT;
